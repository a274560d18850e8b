//! The interpreter, set up for one tag table: groups, functions, limits, and nothing of the
//! outside world.

use std::any::TypeId;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, LazyLock};

use parking_lot::{Mutex, MutexGuard};
use rhai::packages::{Package, StandardPackage};
use rhai::{
    Dynamic, Engine, EvalAltResult, Expression, ImmutableString, Module, ModuleResolver, Position,
};

use super::core::{Actor, Halt};
use super::functions::{self, FORBIDDEN};
use super::{Core, Failure, Script};
use crate::config::did_you_mean;
use crate::tag::{Call, CallKind, GroupId, GroupKind, TagId, TagTable, Value};

pub(super) type Thrown<T> = Result<T, Box<EvalAltResult>>;

pub(super) const MAX_STRING: usize = 65_536;
pub(super) const MAX_ITEMS: usize = 10_000;
pub(super) const MAX_NESTING: usize = 200;
const MAX_CALL_DEPTH: usize = 64;
pub(super) const MAX_VARIABLES: usize = 2000;
const MAX_FUNCTIONS: usize = 4000;

/// The checker rewrites `group.tag` to `__get 17`, an assignment to `__set 17 = …`, and a call
/// to `group.__call(…)`. The first two skip all lookup by name. The third keeps a script's own
/// `fn stop()` from being taken for a spindle's.
pub(super) const PRIVATE: &str = "__";
pub(super) const GET: &str = "__get";
pub(super) const SET: &str = "__set";

/// What the interpreter's callbacks share with their owner.
pub(super) struct Shared {
    pub(super) core: Mutex<Core>,
    operations_left: AtomicU64,
    halted: AtomicBool,
    /// Set from another thread, to end a scan that has stalled.
    interrupt: Arc<AtomicBool>,
}

impl Shared {
    /// Ends all script code. The error is for the caller to return.
    pub(super) fn halt(&self, why: Halt) -> Box<EvalAltResult> {
        self.core.lock().halt.get_or_insert(why);
        self.halted.store(true, Relaxed);
        EvalAltResult::ErrorTerminated(Dynamic::UNIT, Position::NONE).into()
    }
}

#[derive(Clone, Copy)]
struct GroupRef(GroupId);

/// The value of `sim`.
#[derive(Clone, Copy)]
struct Models;

pub(super) fn to_dynamic(value: &Value) -> Dynamic {
    match value {
        Value::Bool(value) => (*value).into(),
        Value::Int(value) => (*value).into(),
        Value::Float(value) => (*value).into(),
        Value::Text(text) => text.as_ref().into(),
    }
}

#[inline]
pub(super) fn to_value(value: &Dynamic) -> Result<Value, String> {
    let number = || value.as_float().map(Value::Float).or_else(|_| value.as_int().map(Value::Int));
    let text = || value.as_immutable_string_ref().map(|text| text.as_str().into());
    let letter = || value.as_char().map(|letter| letter.to_string().as_str().into());
    let converted = value
        .as_bool()
        .map(Value::Bool)
        .or_else(|_| number())
        .or_else(|_| text())
        .or_else(|_| letter());
    converted.map_err(|kind| match kind {
        "()" => "a value is missing here: this gives `()`".into(),
        _ => "only a bool, a number or a string will do here".into(),
    })
}

#[derive(Clone)]
pub(super) struct Host {
    pub(super) engine: Arc<Engine>,
    pub(super) shared: Arc<Shared>,
    budget: u64,
}

impl Host {
    /// `trial` adds what only scenarios have.
    pub(super) fn new(
        table: Arc<TagTable>,
        budget: u64,
        interrupt: Arc<AtomicBool>,
        trial: bool,
    ) -> Self {
        let core = Mutex::new(Core::new(table.clone()));
        let shared = Arc::new(Shared {
            core,
            operations_left: AtomicU64::new(budget),
            halted: AtomicBool::new(false),
            interrupt,
        });
        let mut engine = language();
        engine.set_module_resolver(Imports(shared.clone()));
        let (progress, printer, debugger) = (shared.clone(), shared.clone(), shared.clone());
        engine.on_progress(move |_| {
            let left = progress.operations_left.load(Relaxed);
            progress.operations_left.store(left.saturating_sub(1), Relaxed);
            (left == 0 || progress.halted.load(Relaxed) || progress.interrupt.load(Relaxed))
                .then_some(Dynamic::UNIT)
        });
        engine.on_print(move |text| printer.core.lock().print(text));
        engine.on_debug(move |text, _, _| debugger.core.lock().print(text));
        add_groups(&mut engine, &table, &shared);
        add_direct_access(&mut engine, table.tags().len(), &shared);
        functions::add(&mut engine, &shared, trial);
        Self { engine: Arc::new(engine), shared, budget }
    }

    pub(super) fn core(&self) -> MutexGuard<'_, Core> {
        self.shared.core.lock()
    }

    pub(super) fn next_scan(&self) {
        self.shared.operations_left.store(self.budget, Relaxed);
        self.core().blocks.next_scan();
    }

    pub(super) fn enter(&self, actor: Actor, script: &Arc<Script>) {
        let mut core = self.core();
        (core.actor, core.script) = (actor, Some(script.clone()));
    }

    /// What became of a script, judged so that no `catch` can hide a fault or a spent budget.
    pub(super) fn verdict(&self, script: &Script, result: Thrown<()>) -> Result<(), Failure> {
        self.shared.halted.store(false, Relaxed);
        match self.core().halt.take() {
            Some(Halt::Fault(failure)) => return Err(failure),
            Some(Halt::Abort) => return Ok(()),
            None => {}
        }
        let Err(error) = result else { return Ok(()) };
        let mut failure = Failure::of(&script.name(), *error);
        if self.shared.interrupt.load(Relaxed) {
            failure.what = "the scan has stalled".into();
        } else if self.shared.operations_left.load(Relaxed) == 0 {
            failure.what = format!(
                "the scan's budget of {} operations is spent; is there a loop that never waits?",
                self.budget
            );
        }
        Err(failure)
    }
}

/// rhai with its limits, and without a way out.
fn language() -> Engine {
    static STANDARD: LazyLock<Arc<Module>> =
        LazyLock::new(|| StandardPackage::new().as_shared_module());
    let mut engine = Engine::new_raw();
    engine.register_global_module(STANDARD.clone());
    engine
        .set_max_string_size(MAX_STRING)
        .set_max_array_size(MAX_ITEMS)
        .set_max_map_size(MAX_ITEMS)
        .set_max_expr_depths(2 * MAX_NESTING, 2 * MAX_NESTING)
        .set_max_call_levels(MAX_CALL_DEPTH)
        .set_max_variables(MAX_VARIABLES)
        .set_max_functions(MAX_FUNCTIONS)
        .disable_symbol("eval");
    // A script could still reach these through `Fn("exit")`.
    for name in FORBIDDEN {
        for types in
            [&[][..], &[TypeId::of::<i64>()], &[TypeId::of::<f64>()], &[TypeId::of::<Dynamic>()]]
        {
            engine.register_raw_fn(name, types, move |_, _| -> Thrown<()> {
                Err(format!("scripts have no `{name}`").into())
            });
        }
    }
    // rhai's own never end on empty padding, or build a string of any size before they check it.
    engine.register_fn("pad", |text: &mut ImmutableString, length: i64, padding: &str| {
        let missing =
            (length.clamp(0, MAX_STRING as i64 + 1) as usize).saturating_sub(text.chars().count());
        text.make_mut().extend(padding.chars().cycle().take(missing));
    });
    let replace = |text: &mut ImmutableString, old: &str, new: &str| -> Thrown<()> {
        if text.matches(old).count() * new.len().saturating_sub(old.len()) > MAX_STRING {
            return Err(EvalAltResult::ErrorDataTooLarge(
                "Length of string".into(),
                Position::NONE,
            )
            .into());
        }
        *text = text.replace(old, new).into();
        Ok(())
    };
    engine.register_fn("replace", replace);
    engine.register_fn("replace", move |text: &mut ImmutableString, old: char, new: &str| {
        replace(text, &old.to_string(), new)
    });
    for (unit, times, over) in [("ms", 1.0, 1000.0), ("s", 1.0, 1.0), ("min", 60.0, 1.0)] {
        engine.register_get(unit, move |count: &mut i64| *count as f64 * times / over);
        engine.register_get(unit, move |count: &mut f64| *count * times / over);
    }
    engine
}

/// Groups are variables of a global module: unlike those of a scope, functions can see them.
fn add_groups(engine: &mut Engine, table: &Arc<TagTable>, shared: &Arc<Shared>) {
    let mut variables = Module::new();
    let mut calls = BTreeSet::new();
    engine.register_type_with_name::<GroupRef>("group").register_type_with_name::<Models>("sim");
    for (id, group) in table.groups() {
        calls.extend(group.calls.iter().map(|call| call.name));
        match group.name.split_once('.').filter(|_| group.kind == GroupKind::Model) {
            Some((models, name)) => {
                variables.set_var(models, Models);
                engine.register_get(name, move |_: &mut Models| GroupRef(id));
            }
            None => drop(variables.set_var(&group.name, GroupRef(id))),
        }
    }
    engine.register_global_module(variables.into());

    let mut by_name: BTreeMap<&str, Vec<(GroupId, TagId)>> = BTreeMap::new();
    table
        .tags()
        .for_each(|(id, tag)| by_name.entry(tag.short_name()).or_default().push((tag.group, id)));
    for (name, tags) in by_name {
        let (table, owned) = (table.clone(), name.to_string());
        let find = Arc::new(move |group: GroupId| {
            match tags.binary_search_by_key(&group, |(group, _)| *group) {
                Ok(at) => Ok(tags[at].1),
                Err(_) => Err(format!("`{}` has no tag `{owned}`", table[group].name)),
            }
        });
        let (reader, writer, find_too) = (shared.clone(), shared.clone(), find.clone());
        engine.register_get(name, move |group: &mut GroupRef| -> Thrown<Dynamic> {
            Ok(to_dynamic(reader.core.lock().read(find(group.0)?)?))
        });
        engine.register_set(name, move |group: &mut GroupRef, value: Dynamic| -> Thrown<()> {
            let (tag, value, mut core) =
                (find_too(group.0)?, to_value(&value)?, writer.core.lock());
            // rhai writes a value back after any method that might have changed it.
            if core.table[tag].check_writable().is_err()
                && core.values[tag.0].as_ref() == Some(&value)
            {
                return Ok(());
            }
            Ok(core.assign(tag, value)?)
        });
    }
    for name in calls {
        for count in 0..=2 {
            let mut types = vec![TypeId::of::<Dynamic>(); 1 + count];
            types[0] = TypeId::of::<GroupRef>();
            for alias in [name.to_string(), format!("{PRIVATE}{name}")] {
                let shared = shared.clone();
                engine.register_raw_fn(alias, &types, move |_, args| {
                    let aborts_itself = call(&mut shared.core.lock(), name, args)?;
                    if aborts_itself { Err(shared.halt(Halt::Abort)) } else { Ok(()) }
                });
            }
        }
    }
}

/// True if a sequence has aborted itself.
fn call(core: &mut Core, name: &str, args: &[&mut Dynamic]) -> Result<bool, String> {
    let id = args[0].read_lock::<GroupRef>().ok_or("only a group has calls")?.0;
    let group = &core.table[id];
    let index = group.call(name).ok_or_else(|| {
        let hint = did_you_mean(name, group.calls.iter().map(|call| call.name));
        format!(
            "`{}` has no call `{name}`{}",
            group.name,
            hint.map_or(String::new(), |hint| format!("; {hint}"))
        )
    })?;
    let mut given = [Value::Bool(false), Value::Bool(false)];
    for (value, arg) in given.iter_mut().zip(&args[1..]) {
        *value = to_value(arg)?;
    }
    let args = group.calls[index].bind(&given[..args.len() - 1])?;
    let own_end = core.actor == Actor::Sequence(id) && group.calls[index].kind == CallKind::Stop;
    core.call(id, Call { index, args }).and(Ok(own_end))
}

fn add_direct_access(engine: &mut Engine, count: usize, shared: &Arc<Shared>) {
    let tag = move |number: &Expression| {
        let index = number.get_literal_value::<i64>().map(|index| index as usize);
        index
            .filter(|&index| index < count)
            .map(TagId)
            .ok_or_else(|| "there is no such tag".to_string())
    };
    let thrown = |why: String, at: &Expression| {
        Box::new(EvalAltResult::ErrorRuntime(why.into(), at.position()))
    };
    let (reader, writer) = (shared.clone(), shared.clone());
    let added = engine
        .register_custom_syntax([GET, "$int$"], false, move |_, inputs| {
            let read = |tag| reader.core.lock().read(tag).map(to_dynamic);
            tag(&inputs[0]).and_then(read).map_err(|why| thrown(why, &inputs[0]))
        })
        .and_then(|engine| {
            engine.register_custom_syntax(
                [SET, "$int$", "=", "$expr$"],
                false,
                move |context, inputs| {
                    let value = context.eval_expression_tree(&inputs[1])?;
                    let assign = |tag| writer.core.lock().assign(tag, to_value(&value)?);
                    tag(&inputs[0])
                        .and_then(assign)
                        .map(|()| Dynamic::UNIT)
                        .map_err(|why| thrown(why, &inputs[0]))
                },
            )
        });
    added.expect("both forms are valid syntax");
}

/// Finds imports among those that were compiled with the running script. It reads no file.
struct Imports(Arc<Shared>);

impl ModuleResolver for Imports {
    fn resolve(
        &self,
        engine: &Engine,
        _: Option<&str>,
        path: &str,
        at: Position,
    ) -> Thrown<Arc<Module>> {
        let script = self.0.core.lock().script.clone();
        let index = path.split_once(':').and_then(|(index, _)| index.parse::<usize>().ok());
        let import =
            script.as_ref().zip(index).and_then(|(script, index)| script.imports.get(index));
        let import = import.ok_or_else(|| EvalAltResult::ErrorModuleNotFound(path.into(), at))?;
        if let Some(module) = import.module.get() {
            return Ok(module.clone());
        }
        let module = Module::eval_ast_as_new(rhai::Scope::new(), &import.ast, engine)
            .map_err(|error| EvalAltResult::ErrorInModule(import.source.name(), error, at))?;
        Ok(if import.constant {
            import.module.get_or_init(|| module.into()).clone()
        } else {
            module.into()
        })
    }
}

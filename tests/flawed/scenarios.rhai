fn test_tilt_stops_the_spindle() {
    always("no cut while tilted", || {
        !ton("tilted", sim.tilt.x > 2.0 && sim.spindle.running && state() == "run", 1.s)
    });
    wait(1.s);
    sim.tilt.x = 5.0;
    wait(2.s);
    assert(!sim.spindle.running);
}

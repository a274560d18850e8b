fn start_a_job() {
    wait_until(|| mem.level, 2.s);
    mem.start = true;
    wait_until(|| sim.spindle.running, 1.s);
}

fn test_a_job_makes_a_part() {
    start_a_job();
    wait_until(|| job.done, 5.s);
    assert(mem.parts == 1);
}

fn test_tilt_stops_the_spindle() {
    start_a_job();
    sim.tilt.x = 5.0;
    wait_until(|| !sim.spindle.running, 100.ms);
    assert(mem.parts == 0);
}

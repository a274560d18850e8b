// The machine sways a little.
sim.tilt.x = 0.5 * sin(scan.time);

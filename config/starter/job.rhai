step("spin up");
spindle.start(400);
wait_until(|| spindle.at_speed, 10.s);

step("cut");
wait(2.s);

step("run down");
spindle.stop();
wait_until(|| spindle.stopped, 10.s);
mem.parts += 1;

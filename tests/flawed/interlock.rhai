// `tilt.ok` belongs in the stop's condition too.
if tilt.ok && abs(tilt.x) < 2.0 {
    spindle.start(400);
} else if tilt.ok {
    spindle.stop();
}

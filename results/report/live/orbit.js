// A trajectory that can be turned. It is projected here, so that it needs no WebGL, which remote desktops often lack.

async function drawOrbit(holder, { paths, marks, radius, axes }) {
  const plot = make("div", { className: "turning" }), sets = [...paths, ...marks];
  const box = [0, 1, 2].map(axis => extent([-radius, radius, ...paths.flatMap(({ places }) => extent(places.filter((_, k) => k % 3 === axis)))]));
  const middle = box.map(([low, high]) => (low + high) / 2), reach = Math.max(...box.map(([low, high]) => (high - low) / 2));
  const circle = Array.from({ length: 73 }, (_, k) => k * Math.PI / 36);
  const slider = (label, min, max, value) => make("input", { type: "range", min, max, value, step: "any", ariaLabel: label, oninput: () => later() });
  const controls = { Azimuth: slider("Azimuth", -180, 180, -60), Elevation: slider("Elevation", -90, 90, 25), Zoom: slider("Zoom", 0, 3, 0) };

  function redraw() {
    const [turn, tilt] = [controls.Azimuth, controls.Elevation].map(each => each.value * Math.PI / 180), half = 1.1 * reach / 10 ** controls.Zoom.value;
    const right = [-Math.sin(turn), Math.cos(turn), 0], up = [-Math.sin(tilt) * Math.cos(turn), -Math.sin(tilt) * Math.sin(turn), Math.cos(tilt)];
    const onto = (axis, places) => Float64Array.from({ length: places.length / 3 }, (_, k) => axis[0] * places[3 * k] + axis[1] * places[3 * k + 1] + axis[2] * places[3 * k + 2]);
    const projected = places => ({ x: onto(right, places), y: onto(up, places) }), scenery = { hoverinfo: "skip", showlegend: false, mode: "lines" };
    const arm = Math.min(0.9 * half, Math.max(0.5 * half, 1.3 * radius)), size = radius || 0.012 * half;
    const traces = sets.map(({ name, places }, k) => ({
      ...projected(places), name: inert(name), hoverinfo: "none", uid: `set${k}`,
      ...(k < paths.length ? { mode: "lines", line: { width: 1.6, color: PALETTE[k % PALETTE.length] } } : { mode: "markers", marker: { size: 8, color: name === "burns" ? "black" : "#f2b705", symbol: name === "burns" ? "triangle-up" : "circle" } }),
    }));
    const frame = [
      { ...scenery, x: circle.map(angle => size * Math.cos(angle)), y: circle.map(angle => size * Math.sin(angle)), mode: "none", fill: "toself", fillcolor: radius ? "#d5e2ef" : "#f2b705" },
      { ...scenery, ...projected(circle.flatMap(angle => [arm * Math.cos(angle), arm * Math.sin(angle), 0])), line: { width: 1, color: PALE } },
      { ...scenery, ...projected([arm, 0, 0, 0, 0, 0, 0, arm, 0, 0, 0, 0, 0, 0, arm]), mode: "lines+text", text: ["x", "", "y", "", "z"], textposition: "top center", line: { width: 1, color: "#9aa3ad" } },
    ];
    const around = direction => [-half, half].map(side => side + onto(direction, middle)[0] / 100 ** controls.Zoom.value);
    const axis = { visible: false, fixedrange: true };
    return draw(plot, [...frame, ...traces], {
      height: Math.min(560, Math.max(380, holder.clientWidth)), dragmode: false, showlegend: true, legend: { orientation: "h", uirevision: 1 },
      title: { text: `The axes are ${+arm.toPrecision(3)} long (${axes})`, font: { size: 12 } },
      xaxis: { ...axis, range: around(right) }, yaxis: { ...axis, range: around(up), scaleanchor: "x" },
    }, ["toImage"]);
  }

  const later = throttled(redraw);
  holder.append(make("div", { className: "controls" }, ...Object.entries(controls).map(([name, input]) => make("label", {}, `${name} `, input))), plot);
  await redraw();
  let from = null;
  plot.addEventListener("pointerdown", event => { from = event; });
  addEventListener("pointerup", () => { from = null; });
  addEventListener("pointermove", event => {
    if (!from) return;
    controls.Azimuth.value = (+controls.Azimuth.value - 0.4 * (event.clientX - from.clientX) + 900) % 360 - 180;
    controls.Elevation.value = +controls.Elevation.value + 0.4 * (event.clientY - from.clientY);
    from = event;
    later();
  });
  showTips(plot, ({ curveNumber, pointNumber: k }) => {
    const { name, places, dates } = sets[curveNumber - 3], place = Array.from(places.subarray(3 * k, 3 * k + 3));
    return [name, dateText(dates[k]), `${place.map(each => +each.toPrecision(5)).join(", ")} (${axes})`, `${+Math.hypot(...place).toPrecision(5)} from the centre`];
  });
}

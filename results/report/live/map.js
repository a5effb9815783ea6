// A pork-chop or a heat map, with a choice of quantity and limits to slide. Cell (i, j) is at i * height + j.

const SHADES = ["#7d72a8", "#7194b0", "#66b1af", "#74ccA0", "#b5e47e", "#fdee66"];

// plotly's contours are evenly spaced, so each value becomes its place among the levels.
function rankOf({ levels, more_is_better, blank_beyond }, value) {
  const last = levels.length - 1;
  if (Number.isNaN(value)) return last + 2;
  let k = 0;
  while (k < last - 1 && value > levels[k + 1]) k++;
  const rank = k + (value - levels[k]) / (levels[k + 1] - levels[k]);
  return Math.max(0.01, Math.min(more_is_better ? last - rank : rank, blank_beyond ? last + 2 : last - 0.01));
}

const isWithin = (value, low, high) => (low === -Infinity || value >= low) && (high === Infinity || value <= high);

function limitRow(layer, bounds, onchange) {
  const [low, high] = [layer.levels[0], layer.levels.at(-1)], step = 10 ** Math.floor(Math.log10((high - low) / 100));
  const [lower, upper] = [0, 1].map(side => {
    const name = `${side ? "Greatest" : "Least"} ${layer.label}`, open = side ? Infinity : -Infinity;
    const slider = make("input", { type: "range", min: low, max: high, step, ariaLabel: name });
    const box = make("input", { type: "number", step: "any", placeholder: side ? "max" : "min", ariaLabel: name });
    const set = (value, source) => {
      bounds[side] = value;
      if (source !== box) box.value = Number.isFinite(value) ? +value.toPrecision(10) : "";
      if (source !== slider) slider.value = Math.min(Math.max(value, low), high);
      if (source) onchange();
    };
    slider.oninput = () => set(Math.abs(slider.value - (side ? high : low)) < step / 2 ? open : +slider.value, slider);
    box.oninput = () => set(box.value === "" ? open : +box.value, box);
    set(bounds[side] ?? open);
    return side ? [slider, box] : [box, slider];
  });
  const row = make("div", { className: "limit" }, make("span", {}, layer.label), ...lower, ...upper);
  row.dataset.column = layer.name;
  return row;
}

async function drawMap(holder, map) {
  const { x, y, layers, exact } = map, height = y.values.length, cells = x.values.length * height;
  const rowsOf = valueAt => Array.from(y.values, (_, j) => Float32Array.from(x.values, (_, i) => valueAt(i * height + j)));
  const places = { x: along(x, x.values), y: along(y, y.values) };
  const bounds = layers.map(layer => [...(map.limits[layer.name] ?? [null, null])]);
  const plot = make("div"), count = make("p", { className: "feasible" });
  const first = layers.findIndex(layer => layer.name === map.shown);
  const [label, choice] = chooser("Show", layers.map(layer => layer.label), first, () => redraw(surface = surfaceOf()));
  const shown = () => layers[choice.selectedIndex], isKnown = cell => !Number.isNaN(shown().values[cell]);
  const isAllowed = cell => !map.barred?.[cell] && layers.every(({ values }, k) => isWithin(values[cell], ...bounds[k]));

  function surfaceOf() {
    const layer = shown(), last = layer.levels.length - 1, levels = Array.from(layer.levels, level => +level.toPrecision(6));
    const colorbar = { title: { text: inert(layer.label), side: "right" }, thickness: 14, tickvals: levels.map((_, k) => k) };
    colorbar.ticktext = (layer.more_is_better ? levels.reverse() : levels).map(String);
    const top = last + (map.contoured ? 0.5 : 0.02), scale = SHADES.map((shade, k) => [k / (SHADES.length - 1) * (last - 0.5) / top, shade]);
    const common = { ...places, hoverinfo: "none", colorbar, zmin: 0, zmax: top, colorscale: [...scale, [last / top, SHADES.at(-1)], [1, "white"]] };
    if (!map.contoured) return { ...common, type: "heatmap", z: rowsOf(cell => isKnown(cell) ? rankOf(layer, layer.values[cell]) : NaN) };
    const lines = { contours: { start: 1, end: last, size: 1 }, line: { width: 0.5, color: "#333", smoothing: 0 } };
    return { ...common, ...lines, type: "contour", z: rowsOf(cell => rankOf(layer, nearestKnown(layer.values, cell))) };
  }

  // A cell without a value is painted over. Under that it takes a neighbour's, or contours would rise to meet it.
  function nearestKnown(values, cell) {
    if (!Number.isNaN(values[cell])) return values[cell];
    const up = [0, ...(cell % height ? [-1] : []), ...((cell + 1) % height ? [1] : [])];
    for (const across of [0, -height, height]) for (const step of up) if (Number.isFinite(values[cell + across + step])) return values[cell + across + step];
    return NaN;
  }

  function linesOf(cell) {
    const where = exact.case
      ? [`Case ${exact.case[cell]}`, `${x.label}: ${valueText(x, x.values[Math.floor(cell / height)])}`, `${y.label}: ${valueText(y, y.values[cell % height])}`]
      : [`Departure: ${dateText(exact.depart_mjd_tdb[cell])}`, `Arrival: ${dateText(exact.depart_mjd_tdb[cell] + exact.flight_time_d[cell])}`, `Flight time (d): ${+exact.flight_time_d[cell].toFixed(6)}`, `Type: ${exact.type[cell]}`];
    const values = layers.map(layer => `${layer.label}: ${valueText(layer, layer.values[cell])}`);
    return [...where, ...values, ...(isAllowed(cell) ? [] : ["outside the limits"])];
  }

  function usefulRanges() {
    const layer = shown(), found = [[], []];
    for (let cell = 0; cell < cells; cell++)
      if (rankOf(layer, layer.values[cell]) < layer.levels.length - 1) [found[0][cell], found[1][cell]] = [x.values[Math.floor(cell / height)], y.values[cell % height]];
    return [x, y].map((axis, k) => {
      const [low, high] = extent(found[k]), margin = 0.05 * (high - low), [least, most] = extent(axis.values);
      return map.contoured && margin > 0 ? [Math.max(low - margin, least), Math.min(high + margin, most)] : undefined;
    });
  }

  function redraw() {
    const { values, more_is_better } = shown(), sign = more_is_better ? -1 : 1;
    let known = 0, allowed = 0, best = -1;
    const mask = rowsOf(cell => {
      if (!isKnown(cell)) return 2;
      known++;
      if (!isAllowed(cell)) return 1;
      allowed++;
      if (best < 0 || sign * values[cell] < sign * values[best]) best = cell;
      return 0;
    });
    count.textContent = `${allowed.toLocaleString("en")} of the ${known.toLocaleString("en")} cells drawn are within the limits.`;
    if (map.is_reduced) count.textContent += " Each is the cheapest of several, so the run's table has more, and may have a better one.";
    if (best >= 0) count.textContent += ` The ${more_is_better ? "greatest" : "least"} of them: ${linesOf(best).join("; ")}.`;
    const veil = { ...places, type: "heatmap", zorder: 1, z: mask, zmin: 0, zmax: 2, showscale: false, hoverinfo: "skip", colorscale: [[0, "rgba(255,255,255,0)"], [0.5, "rgba(235,235,235,0.8)"], [1, "white"]] };
    return draw(plot, [surface, veil, ...marks], layout);
  }

  const over = (name, xs, ys, style) => ({ name: inert(name), x: along(x, xs), y: along(y, ys), hoverinfo: "skip", zorder: 2, ...style });
  const marks = map.marks.map((mark, k) => over(mark.name, mark.x, mark.y, {
    mode: "markers", marker: mark.x.length > 1 ? { size: 6, color: ACCENT } : { size: 12, symbol: ["star", "cross", "x"][k], color: "white", line: { width: 1, color: "black" } },
  }));
  if (map.ridge?.[0].length) marks.unshift(over("180° transfers", ...map.ridge, { mode: "lines", line: { color: "#c9ced6", width: 5 } }));
  const ranges = usefulRanges(), [xaxis, yaxis] = [x, y].map((axis, k) => axisLayout({ ...axis, range: ranges[k] }));
  const layout = { height: Math.max(380, Math.min(680, 0.7 * holder.clientWidth)), xaxis, yaxis, title: { text: inert(map.title) }, showlegend: true, uirevision: 1 };
  const limits = layers.map((layer, k) => limitRow(layer, bounds[k], throttled(redraw)));
  let surface = surfaceOf();
  holder.append(make("div", { className: "controls" }, label), plot, make("div", { className: "limits" }, ...limits), count);
  await redraw();
  const cellOf = ({ pointNumber: [j, i] }) => i * height + j, pick = picker(holder, map.command);
  showTips(plot, point => isKnown(cellOf(point)) && linesOf(cellOf(point)));
  plot.on("plotly_click", ({ points }) => {
    const cell = cellOf(points[0]);
    if (isKnown(cell)) pick(linesOf(cell), name => name === "arrive_mjd_tdb" ? +(exact.depart_mjd_tdb[cell] + exact.flight_time_d[cell]).toFixed(9) : exact[name]?.[cell] ?? cell);
  });
}

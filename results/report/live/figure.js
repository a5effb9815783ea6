// The plots that figures.py took from a static figure.

function shapeLayout(plot, { x, y, ...style }) {
  const shape = { ...style, layer: style.type === "rect" ? "below" : "above" };
  for (const [name, ends] of Object.entries({ x, y })) {
    shape[`${name}ref`] = ends ? name : `${name} domain`;
    [shape[`${name}0`], shape[`${name}1`]] = ends ? along(plot[name], ends) : [0, 1];
  }
  return shape;
}

function plotlyTrace(plot, trace) {
  const made = { ...trace, x: along(plot.x, trace.x), y: along(plot.y, trace.y), name: inert(trace.name), showlegend: !!trace.name };
  made.hoverinfo ??= trace.name ? "x+y+name" : "x+y+z";
  for (const bar of [made.colorbar, made.marker?.colorbar]) if (bar) bar.title.text = inert(bar.title.text);
  if (trace.z) {
    const width = trace.x.length - 1;
    made.z = Array.from({ length: trace.y.length - 1 }, (_, row) => trace.z.subarray(row * width, (row + 1) * width));
    made.zhoverformat = ".6~g";
  }
  return made;
}

async function drawFigure(holder, { plots, columns, height }) {
  const grid = make("div", { className: "plots" }, ...plots.map(() => make("div")));
  grid.style.setProperty("--columns", columns);
  holder.append(grid);
  for (const [place, plot] of plots.entries()) {
    const placed = (axis, value) => axis.log ? Math.log10(value) : along(axis, [value])[0];
    const layout = {
      height: height + 9 * Math.max(...plots.map(each => each.legend * each.traces.filter(trace => trace.name).length)),
      barmode: "overlay", xaxis: axisLayout(plot.x), yaxis: axisLayout(plot.y), showlegend: plot.legend,
      title: { text: inert(plot.title), font: { size: 12 } }, shapes: plot.shapes.map(shape => shapeLayout(plot, shape)),
      annotations: plot.notes.map(({ x, y, text, shift, anchor }) => ({
        x: placed(plot.x, x), y: placed(plot.y, y), text: inert(text), showarrow: false, bgcolor: "#ffffffb0", borderpad: 0,
        xanchor: anchor, yanchor: "bottom", xshift: shift[0], yshift: 1.3 * shift[1] - 4,
      })),
    };
    if (plot.equal) layout.yaxis.scaleanchor = "x";
    if (plot.y2) layout.yaxis2 = { ...axisLayout(plot.y2), overlaying: "y", side: "right", showgrid: false, tickmode: "auto" };
    await draw(grid.children[place], plot.traces.map(trace => plotlyTrace(plot, trace)), layout);
  }
}

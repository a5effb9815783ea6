// Rows as a scatter and as parallel coordinates. A brush on either picks them out in both.

async function drawCloud(holder, { columns, dimensions, parallel, group, command }) {
  const named = name => columns.find(column => column.name === name), all = dimensions.map(named);
  const rows = Array.from(all[0].values, (_, row) => row), brushes = new Map(), spans = new Map(all.map(column => [column, extent(column.values)]));
  const scatter = make("div", { className: "scatter" }), lines = make("div", { className: "parallel" }), count = make("span", { className: "brushed" });
  const choices = ["Across", "Up"].map((word, k) => chooser(word, all.map(column => column.label), k, () => redraw()));
  const clear = make("button", { onclick: () => redraw(brushes.clear()) }, "Clear the brushes");
  const pair = () => choices.map(([, select]) => all[select.selectedIndex]);
  const upright = () => [...new Set([...pair(), ...all.slice(0, parallel)])].slice(0, Math.max(3, Math.min(parallel, lines.clientWidth / 85)));
  const share = (column, value) => (value - spans.get(column)[0]) / (spans.get(column)[1] - spans.get(column)[0]);
  const classOf = row => !group ? 0 : group.name === "success" ? +(group.words[group.values[row]] !== "True") : Math.min(group.values[row], PALETTE.length - 1);
  const nameOf = (kind, row) => !group ? "" : group.name === "success" ? ["success", "no success"][kind] : kind < PALETTE.length - 1 ? group.words[group.values[row]] : "others";

  function redraw() {
    const [x, y] = pair(), axes = upright(), sets = new Map([[-1, []]]);
    for (const row of rows) {
      const isInside = [...brushes].every(([{ values }, [low, high]]) => values[row] >= low && values[row] <= high);
      const kind = isInside ? classOf(row) : -1;
      (sets.get(kind) ?? sets.set(kind, []).get(kind)).push(row);
    }
    count.textContent = `${(rows.length - sets.get(-1).length).toLocaleString("en")} of ${rows.length.toLocaleString("en")} rows`;
    clear.disabled = !brushes.size;
    const points = [...sets].map(([kind, own]) => ({
      x: along(x, own.map(row => x.values[row])), y: along(y, own.map(row => y.values[row])), customdata: own, mode: "markers", hoverinfo: "none",
      marker: { size: rows.length > 500 ? 4.5 : 7, color: PALETTE[kind] ?? PALE, opacity: 0.7 }, unselected: { marker: { opacity: 0.7 } },
      name: kind < 0 ? "" : inert(nameOf(kind, own[0])), showlegend: !!group && kind >= 0,
    }));
    const paths = [...sets].map(([kind, own]) => {
      const some = own.filter((_, k) => k % Math.ceil(own.length / 600) === 0);
      return {
        x: some.flatMap(() => [...axes.keys(), null]), y: some.flatMap(row => [...axes.map(column => share(column, column.values[row])), null]),
        mode: "lines", hoverinfo: "skip", line: { width: some.length > 150 ? 0.25 : 0.8, color: PALETTE[kind] ?? PALE, simplify: false },
      };
    });
    const ends = side => ({
      x: [...axes.keys()], y: axes.map(() => side), mode: "markers+text", marker: { size: 3, color: "black" }, hoverinfo: "skip", cliponaxis: false,
      text: axes.map(column => inert(shortText(column, spans.get(column)[side]))), textposition: side ? "top center" : "bottom center", textfont: { size: 11 },
    });
    const shapes = axes.flatMap((column, k) => {
      const [y0, y1] = (brushes.get(column) ?? []).map(value => Math.min(1, Math.max(0, share(column, value))));
      const axis = { type: "line", x0: k, x1: k, y0: 0, y1: 1, line: { width: 1, color: "black" } };
      return brushes.has(column) ? [axis, { ...axis, y0, y1, line: { width: 8, color: "#d9480f99" } }] : [axis];
    });
    const bare = { showgrid: false, zeroline: false, fixedrange: true, automargin: true };
    const names = { tickvals: [...axes.keys()], ticktext: axes.map(column => wrapped(column.label)), tickangle: 0, tickfont: { size: 11 } };
    return Promise.all([
      draw(scatter, points, { height: 420, xaxis: axisLayout(x), yaxis: axisLayout(y), dragmode: "select", selections: [], showlegend: !!group }, ["select2d", "zoom2d", "resetScale2d", "toImage"]),
      draw(lines, [...paths, ends(0), ends(1)], {
        height: 330, shapes, dragmode: "select", selections: [], showlegend: false,
        xaxis: { ...bare, ...names, range: [-0.5, axes.length - 0.5] }, yaxis: { ...bare, visible: false, range: [-0.12, 1.12] },
      }, ["toImage"]),
    ]);
  }

  const shortText = (column, value) => column.date || column.words ? valueText(column, value).slice(0, 14)
    : String(+value.toPrecision(Math.min(12, 3 + Math.max(0, Math.ceil(Math.log10(Math.abs(value) / (spans.get(column)[1] - spans.get(column)[0])))))));
  const wrapped = label => label.match(/\S.{0,12}(?:[\s.]|$)|\S{1,13}/g).map(inert).join("<br>");
  const linesOf = row => [...(group ? [group] : []), ...new Set([named("case"), named("tour"), ...upright()].filter(Boolean))].map(column => `${column.label}: ${valueText(column, column.values[row])}`);
  const ordered = ends => ends.map(end => typeof end === "string" ? mjdOf(end) : end).sort((a, b) => a - b);

  holder.append(make("div", { className: "controls" }, ...choices.map(([label]) => label), clear, count), scatter, lines);
  await redraw();
  const pick = picker(holder, command);
  showTips(scatter, point => linesOf(point.customdata));
  scatter.on("plotly_click", ({ points: [{ customdata: row }] }) => pick(linesOf(row), name => named(name).values[row]));
  scatter.on("plotly_selected", event => {
    if (!event?.range) return;
    pair().forEach((column, k) => brushes.set(column, ordered(event.range["xy"[k]])));
    setTimeout(redraw);
  });
  lines.on("plotly_selected", event => {
    if (!event?.range) return;
    const [left, right] = ordered(event.range.x), shares = ordered(event.range.y), axes = upright();
    const column = axes[Math.max(0, Math.min(axes.length - 1, Math.round((left + right) / 2)))], [low, high] = spans.get(column);
    brushes.set(column, shares.map(each => low + each * (high - low)));
    setTimeout(redraw);
  });
}

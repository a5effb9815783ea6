// Sorts the tables, and puts each live figure in the place of its picture as it comes into view.

function sortBy(heading) {
  const [head, ...rows] = heading.closest("table").rows, sign = heading.ariaSort === "ascending" ? -1 : 1;
  const textOf = row => row.cells[heading.cellIndex].textContent, numberOf = row => Number(textOf(row).replace(/[,%]/g, "").replace("inf", "Infinity") || NaN);
  const isBlank = row => ["-", ""].includes(textOf(row)), isNumeric = rows.every(row => isBlank(row) || !Number.isNaN(numberOf(row)));
  const compare = (a, b) => isNumeric ? numberOf(a) - numberOf(b) : textOf(a).localeCompare(textOf(b), "en", { numeric: true });
  for (const cell of head.cells) cell.ariaSort = null;
  heading.ariaSort = sign > 0 ? "ascending" : "descending";
  head.parentNode.append(...rows.sort((a, b) => isBlank(a) - isBlank(b) || sign * compare(a, b) || 0));
}

for (const heading of document.querySelectorAll("th")) {
  heading.tabIndex = 0;
  heading.onclick = () => sortBy(heading);
  heading.onkeydown = event => { if (event.key === "Enter") sortBy(heading); };
}

async function enliven(holder) {
  const content = await unpack(holder.dataset.packed), picture = holder.parentNode.querySelector("img");
  try {
    await { figure: drawFigure, map: drawMap, cloud: drawCloud, orbit: drawOrbit }[content.kind](holder, content);
  } catch (error) {
    holder.replaceChildren();  // the picture stays
    throw error;
  }
  holder.dataset.kind = content.kind;
  if (!picture) return;
  const toggle = make("button", {}, "");
  toggle.onclick = () => {
    holder.hidden = !(picture.hidden = !picture.hidden);
    toggle.textContent = picture.hidden ? "Static figure" : "Live figure";
  };
  toggle.onclick();
  holder.parentNode.querySelector("h2").append(toggle);
}

if (document.getElementById("plotly")) {
  const source = new TextDecoder().decode(await inflate(document.getElementById("plotly").dataset.packed));
  document.head.append(make("script", { textContent: source }));
  const watcher = new IntersectionObserver(entries => {
    for (const { target } of entries.filter(entry => entry.isIntersecting)) {
      watcher.unobserve(target);
      enliven(target.querySelector(".live"));
    }
  }, { rootMargin: "400px" });
  for (const holder of document.querySelectorAll(".live")) watcher.observe(holder.parentNode);
}

// The service's page: a list of jobs, an editor at #new, and a job's own page at #job/ID.
// Users' text reaches it only as textContent.

const $ = id => document.getElementById(id);
const MOST_LISTED = 2000, MOST_CHECKED_BYTES = 4e6, MOST_FILES = 100;

function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

// Only on a change, so that a refresh takes no selection or click away.
function fill(element, content, build) {
  const key = JSON.stringify(content);
  if (element.dataset.key !== key) element.replaceChildren(...build(content));
  element.dataset.key = key;
}

const listed = (element, texts) => fill(element, texts, () => texts.map(text => make("li", {}, text)));
const written = (element, text) => fill(element, text, () => [text]);

async function ask(path, body, method = body ? "POST" : "GET") {
  const headers = { Authorization: "Bearer " + sessionStorage.token, "Content-Type": "application/json" };
  const reply = await fetch("v1/" + path, { method, headers, body: body && JSON.stringify(body) });
  $("login").hidden = !($("main").hidden = reply.status === 401);
  if (reply.status === 401) { delete sessionStorage.token; throw new Error("That token is wrong."); }
  if (!reply.ok) throw new Error((await reply.json()).detail);
  return reply;
}

const read = async (...request) => (await ask(...request)).json();

function act(work) {
  return async event => {
    event?.preventDefault();
    $("message").textContent = "";
    try { await work(); await refresh(); } catch (error) { $("message").textContent = error.message; $("message").scrollIntoView(); }
  };
}

// What a job's state is called, and how it is coloured.
function stateOf(job) {
  if (job.state !== "done") return [job.state, job.state];
  if (!job.has_answer) return ["no answer", "failed"];
  return job.warnings.length ? [`done, with ${job.warnings.length} warning${job.warnings.length > 1 ? "s" : ""}`, "doubtful"] : ["done", "done"];
}

function showProgress(element, job) {
  const seconds = job.seconds_left, [unit, length] = [["d", 86400], ["h", 3600], ["min", 60], ["s", 0.5]].find(([, each]) => seconds >= 2 * each) ?? ["s", 1];
  const left = seconds === null ? "" : `, about ${Math.ceil(seconds / Math.max(length, 1))} ${unit} left`;
  const total = job.state === "done" ? job.cases_done : Math.max(job.cases, job.cases_done);
  const text = ` ${job.cases_done.toLocaleString("en")} of ${total.toLocaleString("en")}${left}`;
  fill(element, text, () => [make("progress", { value: job.cases_done / total || 0 }), text]);
}

// The list

const rows = new Map();
let jobs = [];

function drawList() {
  const words = $("filter").value.toLowerCase().split(/\s+/);
  const shown = jobs.filter(job => words.every(word => `${job.name} ${job.id}`.toLowerCase().includes(word)) && stateOf(job)[0].startsWith($("state").value));
  for (const job of shown) {
    const cells = [make("a", { href: `#job/${job.id}` }, job.name), new Date(1000 * job.submitted).toLocaleString(), "", ""];
    if (!rows.has(job.id)) rows.set(job.id, make("tr", {}, ...cells.map(each => make("td", {}, each))));
    const [, , state, progress] = rows.get(job.id).cells;
    [state.textContent, state.className] = stateOf(job);
    showProgress(progress, job);
  }
  fill($("jobs"), shown.map(job => job.id), ids => ids.map(id => rows.get(id)));
  $("count").textContent = jobs.length ? `${shown.length} of ${jobs.length === MOST_LISTED ? "the newest " : ""}${jobs.length}` : "There are no jobs yet.";
}

$("filter").oninput = $("state").onchange = drawList;

// The editor

let files = new Map(), checks = 0, timer, isEdited = false;
const submission = () => ({ job: $("text").value, name: $("name").value || "job", files: Object.fromEntries(files) });

function edit(body) {
  [$("text").value, $("name").value, files, isEdited] = [body.job, body.name, new Map(Object.entries(body.files)), false];
  drawFiles();
}

function drawFiles() {
  $("files").replaceChildren(...[...files.keys()].map(name => {
    const box = make("input", { value: name, size: 40, ariaLabel: "The path by which the job names it" });
    box.onchange = () => { const content = files.get(name); files.delete(name); files.set(box.value, content); drawFiles(); };
    return make("div", { className: "row" }, box, make("button", { onclick: () => drawFiles(files.delete(name)) }, "Remove"));
  }));
  checkSoon();
}

function checkSoon() {
  const number = ++checks, say = (text, kind = "", warnings = []) => {
    if (number !== checks) return;
    [$("verdict").textContent, $("verdict").className] = [text, kind];
    listed($("doubts"), warnings);
  };
  clearTimeout(timer);
  sessionStorage.draft = $("text").value.slice(0, 1e6);
  if (!$("text").value.trim() || !sessionStorage.token) return say("Write a job, or start from an example.");
  if ([...files.values()].join("").length > MOST_CHECKED_BYTES) return say("With files this large, it is checked when you submit it.");
  say("Checking…");
  timer = setTimeout(async () => {
    const found = await read("check", submission()).catch(error => ({ error: error.message }));
    if (!found.valid) return say(found.error, "invalid");
    say(`Valid: the ${found.study} study of the ${found.model} model, with ${found.cases.toLocaleString("en")} case${found.cases > 1 ? "s" : ""}.`, "valid", found.warnings);
  }, 500);
}

const base64 = file => new Promise((resolve, reject) => {
  const reader = new FileReader();
  reader.onload = () => resolve(reader.result.split(",")[1] || "");
  reader.onerror = () => reject(reader.error);
  reader.readAsDataURL(file);
});

async function textOf(file) {
  const bytes = new Uint8Array(await file.arrayBuffer());
  try {
    return new TextDecoder({ 255: "utf-16le", 254: "utf-16be" }[bytes[0]] || "utf-8", { fatal: true }).decode(bytes);
  } catch {
    throw new Error(`${file.name} is not UTF-8 text. Save it as UTF-8.`);
  }
}

// A browser gives a file's own name alone, so it takes the path in the job that ends with that.
function pathOf(file) {
  const own = file.webkitRelativePath || file.name, quoted = [...$("text").value.matchAll(/["']([^"'\n:]+)["':]/g)].map(found => found[1]);
  const fitting = new Set(quoted.filter(path => `/${path}`.endsWith(`/${own}`) || `/${own}`.endsWith(`/${path.replace(/^\.\//, "")}`)));
  return fitting.size === 1 ? [...fitting][0] : own;
}

for (const input of [$("inputs"), $("folder")]) input.onchange = act(async () => {
  const chosen = [...input.files];
  input.value = "";
  if (files.size + chosen.length > MOST_FILES) throw new Error(`A job can have up to ${MOST_FILES} files. Choose fewer.`);
  for (const file of chosen) files.set(pathOf(file), await base64(file));
  drawFiles();
});

const mayReplace = () => !isEdited || confirm("Replace the job in the editor? Your changes to it will be lost.");
$("text").oninput = () => { isEdited = true; checkSoon(); };
$("example").onchange = act(async () => { if ($("example").value && mayReplace()) edit(await read(`examples/${$("example").value}`)); });
$("job").onchange = act(async () => {
  const [file] = $("job").files;
  if (file && mayReplace()) edit({ job: await textOf(file), name: file.name.replace(/\.\w+$/, ""), files: Object.fromEntries(files) });
  $("job").value = $("example").value = "";
});
$("submit").onclick = act(async () => {
  $("submit").disabled = true;
  try { location.hash = `job/${(await read("jobs", submission())).id}`; } finally { $("submit").disabled = false; }
  isEdited = false;
});

// One job

const openId = () => location.hash.match(/^#job\/(\w+)$/)?.[1];

function download(label, path, name) {
  return make("a", { href: "", onclick: act(async () => {
    const url = URL.createObjectURL(await (await ask(path)).blob());
    make("a", { href: url, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(url), 60000);
  }) }, label);
}

async function drawJob(id) {
  const [job, log] = await Promise.all([read(`jobs/${id}`), ask(`jobs/${id}/log`).then(reply => reply.text())]);
  if (id !== openId()) return;
  const isActive = ["queued", "running"].includes(job.state), isDone = job.state === "done", [state, kind] = stateOf(job);
  const stem = job.name.replace(/[^\p{L}\p{N}_-]+/gu, "-").slice(0, 60);
  written($("title"), job.name);
  written($("status"), job.error ? `${state}: ${job.error}` : state);
  written($("reference"), `"job:${id}"`);
  written($("fetch"), `orbitsweep fetch ${id}`);
  written($("log"), log);
  listed($("warnings"), job.warnings);
  showProgress($("progress"), job);
  $("status").className = kind;
  for (const [name, isShown] of Object.entries({ cancel: isActive, resume: !isActive && !isDone, delete: !isActive, results: job.cases_done > 0, "as-input": isDone, answer: isDone, report: isDone }))
    $(name).hidden = !isShown;
  fill($("downloads"), [id, isDone, job.tables], () => [
    ...job.tables.map(table => make("span", {}, `${table}: `, ...["parquet", "csv"].flatMap(format => [download(format === "csv" ? "CSV" : "Parquet", `jobs/${id}/tables/${encodeURIComponent(table)}?format=${format}`, `${stem}-${table}.${format}`), " "]))),
    ...["job.toml", ...(isDone ? ["summary.json", "report.html"] : [])].map(name => download(name, `jobs/${id}/files/${name}`, `${stem}-${name}`)),
  ]);
  $("one").hidden = false;
  if (!isDone || $("report").dataset.id === id) return;
  [$("report").dataset.id, $("answer").textContent] = [id, ""];
  $("report").replaceChildren();
  const [summary, report] = await Promise.all([read(`jobs/${id}/summary`), ask(`jobs/${id}/report`).then(reply => reply.text())]);
  if ($("report").dataset.id !== id) return;
  $("answer").textContent = summary.answer;
  // Without allow-same-origin, the report's scripts cannot reach this page or its token.
  $("report").replaceChildren(make("iframe", { title: "Report", sandbox: "allow-scripts", srcdoc: report }));
}

for (const verb of ["cancel", "resume"]) $(verb).onclick = act(() => ask(`jobs/${openId()}/${verb}`, {}));
$("again").onclick = act(async () => {
  if (!mayReplace()) return;
  edit(await read(`jobs/${openId()}/submission`));
  location.hash = "new";
});
$("delete").onclick = act(async () => {
  if (!confirm(`Delete "${$("title").textContent}" and all its results? This cannot be undone.`)) return;
  const id = openId();
  location.hash = "";
  await ask(`jobs/${id}`, undefined, "DELETE");
});

// All pages

async function refresh() {
  if (!sessionStorage.token) { $("login").hidden = false; return; }
  if (!$("example").length) $("example").replaceChildren(new Option(""), ...(await read("examples")).map(name => new Option(name)));
  const id = openId(), isNew = location.hash === "#new";
  [$("list").hidden, $("editor").hidden] = [!!id || isNew, !isNew];
  if (id) return drawJob(id);
  $("one").hidden = true;
  if (!isNew) drawList(jobs = await read(`jobs?limit=${MOST_LISTED}`));
}

$("login").onsubmit = act(() => { sessionStorage.token = $("token").value.trim(); });
onhashchange = act(() => { $("one").hidden = true; delete $("report").dataset.id; });
$("text").value = sessionStorage.draft ?? "";
isEdited = !!$("text").value;
checkSoon();

for (let isOffline = false; ; await new Promise(resolve => setTimeout(resolve, 1000))) {
  try {
    await refresh();
    if (isOffline) $("message").textContent = "";
    isOffline = false;
  } catch (error) {
    isOffline = true;
    $("message").textContent = error.message;
  }
}

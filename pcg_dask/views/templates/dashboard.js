const POLL_MILLISECONDS = 2000;
const source = document.querySelector("main").dataset.source;
const drawing = networkDrawing($("network"));
const known = new Map();
let [pinned, isLost, socket, drawn] = [null, false, null, ""];

function wilson(share, n) {
  const pull = 1.96 ** 2 / n;
  const half = Math.sqrt(pull * share * (1 - share) + pull ** 2 / 4);
  return [-half, half].map((side) => (share + pull / 2 + side) / (1 + pull));
}

function edgeCard(run, [source, target, frequency], index) {
  const card = $("edge").content.cloneNode(true);
  const name = card.querySelector("span");
  name.textContent = name.title = `${source} – ${target}`;
  card.querySelector("b").textContent = frequency.toFixed(2);
  const points = run.history.map(([fits, shares]) => [fits, shares[index]]);
  const at = (fits, share) => `${fits / run.watched_fits},${1 - share}`;
  const side = (end) => points.map(([fits, share]) => at(fits, wilson(share, fits)[end]));
  card.querySelector("polyline").setAttribute("points", points.map((point) => at(...point)).join(" "));
  card.querySelector("polygon").setAttribute("points", [...side(0), ...side(1).reverse()].join(" "));
  return card;
}

function listRuns(runs, shown) {
  const names = runs.map((run) => `${run.store}, started ${new Date(run.started * 1000).toLocaleTimeString()}`);
  // Rebuilding the list would close it under the pointer.
  if (runs.map((run) => run.id).join() !== [...$("runs").options].map((option) => option.value).join()) {
    $("runs").replaceChildren(...runs.map((run, i) => new Option(names[i], run.id)));
  }
  if (document.activeElement !== $("runs")) $("runs").value = shown.id;
  $("runs").hidden = runs.length < 2;
}

// Returns a word for the title, and what to tell the reader.
function stateOf(run) {
  if (run.stage === "finished") {
    return ["finished", isLost ? "The run succeeded. Its cluster has closed, so this page is final." : "The run succeeded."];
  }
  const stopped = {
    cancelled: "The run was stopped.",
    failed: "The run failed; its error is where it was started.",
    disconnected: "The process that started the run is gone.",
  };
  if (run.ended) return [run.stage, `${stopped[run.stage]} ${run.resuming}`];
  if (isLost) {
    const problem = "The scheduler does not answer: the run was killed, or the connection is down.";
    return ["no contact", `${problem} These are its last figures. If it was killed: ${run.resuming}`];
  }
  return run.stall ? ["stalled", `The run is stalled. ${run.stall}`] : [run.stage, ""];
}

function drawNetwork({ has_network: hasNetwork, picture, ended }) {
  $("so-far").hidden = !hasNetwork;
  $("picture").hidden = !picture;
  $("network-title").textContent = picture?.title ?? "The network so far";
  const waiting = "The first picture comes when the run is long enough for it to cost next to nothing.";
  $("finding").textContent = picture?.finding ?? (ended ? "The run ended before a picture was made." : waiting);
  $("change").textContent = picture?.change ?? "";
  // Drawing it again would end the tracing under the pointer.
  if (picture && JSON.stringify(picture) !== drawn) drawing.draw(picture);
  drawn = JSON.stringify(picture);
}

function draw() {
  const runs = [...known.values()].sort((a, b) => a.started - b.started);
  const run = runs.find((each) => each.id === pinned) ?? runs.findLast((each) => !each.ended) ?? runs.at(-1);
  if (!run) return;
  listRuns(runs, run);
  const [word, news] = stateOf(run);
  const isHalted = news !== "" && word !== "finished";
  const percent = Math.floor((100 * run.paths_done) / Math.max(run.paths_total, 1));
  $("run").hidden = false;
  $("title").textContent = `${run.store}: ${word}`;
  Object.assign($("state"), { textContent: news, hidden: !news, className: isHalted ? "warnings" : "" });
  document.title = `${news ? word : `${percent}%`} · ${run.store} · pcg-dask`;
  $("bar").setAttribute("aria-valuenow", percent);
  $("bar").firstChild.style.width = `${percent}%`;
  $("bar").classList.toggle("stopped", isHalted);
  $("paths").textContent = `${count(run.paths_done)} of ${count(run.paths_total)}`;
  $("resumed").textContent = run.paths_resumed ? `${count(run.paths_resumed)} from an earlier run` : "";
  $("speed").textContent = (!isHalted && run.speed) || "–";
  $("left").textContent = (!isHalted && run.time_left) || "–";
  $("unconverged").textContent = `${count(run.fits_unconverged)} of ${count(run.fits_done)}`;
  $("unconverged").classList.toggle("trouble", run.fits_unconverged > 0);
  $("failed").textContent = count(run.paths_failed);
  $("failed").classList.toggle("trouble", run.paths_failed > 0);
  drawNetwork(run);

  const [rho, c] = (run.watched_cell ?? []).map((value) => Number(value.toPrecision(4)));
  $("watched").textContent = run.watched.length
    ? `A sample of edges from strong to weak, at ρ = ${rho} and c = ${c}. Each panel shows a frequency, from 0 ` +
      `to 1, over this run's ${count(run.watched_fits)} converged resamples, with its 95% Monte Carlo interval.`
    : "There are none to show yet: they are taken from converged fits at the middle of the grid.";
  $("edges").replaceChildren(...run.watched.map((edge, index) => edgeCard(run, edge, index)));
}

function learn(runs) {
  for (const run of runs) if (!(known.get(run.id)?.serial > run.serial)) known.set(run.id, run);
  draw();
}

// The socket brings each report at once, even the last before a cluster closes. Polling notices silence, and
// stands in where a proxy lets no socket through.
async function poll() {
  try {
    const { runs } = await (await fetch(`${source}.json`, { signal: AbortSignal.timeout(10_000) })).json();
    // Another cluster may have taken the address of one that was killed.
    for (const [id, run] of known) {
      if (!run.ended && !runs.some((each) => each.id === id)) Object.assign(run, { stage: "disconnected", ended: true });
    }
    isLost = false;
    learn(runs);
    if (!socket || socket.readyState === WebSocket.CLOSED) {
      socket = new WebSocket(new URL(`${source}.ws`, location).href.replace(/^http/, "ws"));
      socket.onmessage = (event) => learn(JSON.parse(event.data).runs);
    }
  } catch {
    isLost = true;
    draw();
  }
  setTimeout(poll, POLL_MILLISECONDS);
}

$("runs").addEventListener("change", (event) => {
  pinned = event.target.value;
  draw();
});
poll();

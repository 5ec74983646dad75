"use strict";
// Names reach the page through textContent only.
const $ = (id) => document.getElementById(id);
const count = (n) => n.toLocaleString("en");
let runs = [];
let pinned = null;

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

function listRuns(shown) {
  const names = runs.map((run) => `${run.store}, started ${new Date(run.started * 1000).toLocaleTimeString()}`);
  // Rebuilding the list would close it under the pointer.
  if (runs.map((run) => run.id).join() !== [...$("runs").options].map((option) => option.value).join()) {
    $("runs").replaceChildren(...runs.map((run, i) => new Option(names[i], run.id)));
  }
  if (document.activeElement !== $("runs")) $("runs").value = shown.id;
  $("runs").hidden = runs.length < 2;
}

function draw() {
  const run = runs.find((each) => each.id === pinned) ?? runs.findLast((each) => !each.ended) ?? runs.at(-1);
  if (!run) return;
  listRuns(run);
  const percent = Math.floor((100 * run.paths_done) / Math.max(run.paths_total, 1));
  $("run").hidden = false;
  $("title").textContent = `${run.store}: ${run.stage}`;
  document.title = `${percent}% · ${run.store} · pcg-dask`;
  $("bar").setAttribute("aria-valuenow", percent);
  $("bar").firstChild.style.width = `${percent}%`;
  $("bar").classList.toggle("stopped", run.ended && run.stage !== "finished");
  $("paths").textContent = `${count(run.paths_done)} of ${count(run.paths_total)}`;
  $("speed").textContent = run.speed ?? "–";
  $("left").textContent = run.time_left ?? "–";
  $("unconverged").textContent = `${count(run.fits_unconverged)} of ${count(run.fits_done)}`;
  $("unconverged").classList.toggle("trouble", run.fits_unconverged > 0);
  $("failed").textContent = count(run.paths_failed);
  $("failed").classList.toggle("trouble", run.paths_failed > 0);

  const [rho, c] = (run.watched_cell ?? []).map((value) => Number(value.toPrecision(4)));
  $("watched").textContent = run.watched.length
    ? `A sample of edges from strong to weak, at ρ = ${rho} and c = ${c}. Each panel shows a frequency, from 0 ` +
      `to 1, over this run's ${count(run.watched_fits)} converged resamples, with its 95% Monte Carlo interval.`
    : "There are none to show yet: they are taken from converged fits at the middle of the grid.";
  $("edges").replaceChildren(...run.watched.map((edge, index) => edgeCard(run, edge, index)));
}

async function poll() {
  try {
    runs = (await (await fetch(document.querySelector("main").dataset.source)).json()).runs;
    $("lost").hidden = true;
  } catch {
    $("lost").hidden = false;
  }
  setTimeout(poll, $("lost").hidden ? 500 : 3000);
  draw();
}

$("runs").addEventListener("change", (event) => {
  pinned = event.target.value;
  draw();
});
poll();

// Follows plot.js in one inline module. A figure is unpacked only while its section is open.

async function unpack(packed) {
  const bytes = Uint8Array.from(atob(packed), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Response(stream).json();
}

async function show(plot) {
  await draw(plot, await unpack(plot.dataset.figure));
}

function openLinkedRun() {
  const linked = document.getElementById(location.hash.slice(1));
  linked?.setAttribute("open", "");
  linked?.scrollIntoView();
}

function follow(plot) {
  const section = plot.closest("details");
  section?.addEventListener("toggle", () => (section.open ? show(plot) : Plotly.purge(plot)));
  return !section || section.open ? show(plot) : null;
}

addEventListener("hashchange", openLinkedRun);
await Promise.all([...document.querySelectorAll(".plot")].map(follow));
openLinkedRun();

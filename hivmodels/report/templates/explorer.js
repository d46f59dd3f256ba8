// The controls that choose which estimates are shown. Labels are only ever set as text, never as markup.
"use strict";
(() => {
  if (!window.DecompressionStream) return;
  const byId = (id) => document.getElementById(id);
  const index = JSON.parse(byId("explorer-index").textContent);
  const KEYS = ["site", "method", "year", "sex", "age"];
  const COMPARED = { site: "Areas", year: "Years", age: "Age groups", sex: "Sexes", method: "Methods" };
  const LATEST = -1, SITE_RANK = 2;
  const PALETTE = ["#ffffcc", "#c7e9b4", "#7fcdbb", "#41b6c4", "#2c7fb8", "#253494"];
  // What the reader last asked for. It is kept while an indicator lacks it, and comes back with one that has it.
  const wanted = { ...index.start };
  const unpacked = new Map();

  async function unpack(position) {
    const bytes = Uint8Array.from(atob(byId(`explorer-data-${position}`).textContent), (byte) => byte.charCodeAt(0));
    return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
  }

  function element(tag, text, parent, namespace) {
    const made = namespace ? document.createElementNS(namespace, tag) : document.createElement(tag);
    made.textContent = text;
    return parent.appendChild(made);
  }

  const codesOf = (data, key, rows) => [...new Set(rows.map((row) => data[key][row]))].sort((a, b) => a - b);
  const valueOf = (data, name, row) => data[name][row] / 10 ** data.decimals[row];
  const medianOf = (data, row) => (data.median[row] + data.hundredths[row] / 100) / 10 ** data.decimals[row];
  const labelOf = (data, key, row) =>
    index.labels[key][data[key][row]] + (key === "year" && data.projected[row] ? " (projected)" : "");

  function digits(data, name, row) {
    const places = data.decimals[row];
    return valueOf(data, name, row).toLocaleString("en-US", { minimumFractionDigits: places, maximumFractionDigits: places });
  }

  function offer(name, options, chosen) {
    const select = byId(`choose-${name}`);
    select.replaceChildren(...options.map(([value, label]) => new Option(label || "Not given", value)));
    select.value = chosen;
    select.parentElement.hidden = options.length < 2;
  }

  // Each area's last year with data, for areas that were surveyed at different times.
  function latestRows(data, rows) {
    const last = new Map();
    for (const row of rows) {
      if (!data.projected[row]) last.set(data.site[row], Math.max(last.get(data.site[row]) ?? 0, data.year[row]));
    }
    return rows.filter((row) => data.year[row] === last.get(data.site[row]));
  }

  // Each control offers only what is left by those before it, so no choice gives an empty table.
  function narrow(data, compared) {
    let rows = data.site.map((_, row) => row);
    for (const key of KEYS) {
      if (key === compared) {
        offer(key, [], "");
        continue;
      }
      const examples = new Map(rows.map((row) => [data[key][row], row]));
      const options = codesOf(data, key, rows).map((code) => [code, labelOf(data, key, examples.get(code))]);
      const latest = key === "year" ? latestRows(data, rows) : [];
      const lastYears = codesOf(data, "year", latest);
      if (lastYears.length > 1) options.unshift([LATEST, "Each area's latest"]);
      const fallback = lastYears.length === 1 ? lastYears[0] : options[0][0];
      const isAsked = options.some(([code]) => code === wanted[key]) && (lastYears.length < 2 || wanted.yearChosen);
      const chosen = isAsked ? wanted[key] : fallback;
      offer(key, options, chosen);
      rows = chosen === LATEST ? latest : rows.filter((row) => data[key][row] === chosen);
    }
    const rank = (row) => index.siteRanks[data.site[row]];
    const byRank = (a, b) => rank(a) - rank(b) || medianOf(data, b) - medianOf(data, a);
    return rows.sort(compared === "site" ? byRank : (a, b) => data[compared]?.[a] - data[compared]?.[b] || 0);
  }

  function drawTable(data, rows, keys, unit) {
    const table = byId("explorer-table"), head = document.createElement("tr"), body = document.createElement("tbody");
    const headings = keys.map((key) => byId(`choose-${key}`)?.previousElementSibling.textContent ?? "Term");
    for (const heading of [...headings, `Median (${index.interval} credible interval)`]) element("th", heading, head).scope = "col";
    element("td", "", head).className = "plot";
    // A total of people would dwarf its parts, so the scale is that of the areas.
    const parts = rows.filter((row) => index.siteRanks[data.site[row]] === SITE_RANK), scaled = parts.length ? parts : rows;
    const low = Math.min(0, ...scaled.map((row) => valueOf(data, "lower", row)));
    const high = Math.max(0, ...scaled.map((row) => valueOf(data, "upper", row)));
    const place = (name, row) => `${(100 * (valueOf(data, name, row) - low)) / (high - low || 1)}%`;
    const lines = [[...headings, unit, "Lower limit", "Upper limit"]];
    for (const row of rows) {
      const line = element("tr", "", body), labels = keys.map((key) => labelOf(data, key, row));
      line.classList.toggle("projected", Boolean(data.projected[row]));
      for (const label of labels) element("td", label, line);
      const cell = element("td", `${digits(data, "median", row)} `, line);
      element("span", `(${digits(data, "lower", row)} to ${digits(data, "upper", row)})`, cell).className = "interval";
      const plot = element("td", "", line), bar = element("div", "", plot);
      plot.className = "plot";
      for (const name of ["lower", "median", "upper"]) bar.style.setProperty(`--${name}`, place(name, row));
      const inert = labels.map((label) => label.replace(/^[=+\-@\t\r]/, "'$&"));
      lines.push([...inert, ...["median", "lower", "upper"].map((name) => valueOf(data, name, row))]);
    }
    table.tHead.replaceChildren(head);
    table.tBodies[0].replaceWith(body);
    return lines.map((line) => line.map((cell) => `"${String(cell).replaceAll('"', '""')}"`).join(",")).join("\n");
  }

  function drawMap(data, rows) {
    const figure = byId("explorer-map"), drawn = rows.filter((row) => index.map?.paths[data.site[row]]);
    figure.hidden = drawn.length < 2;
    if (figure.hidden) return;
    const picture = figure.querySelector("svg"), legend = figure.querySelector("figcaption"), svg = picture.namespaceURI;
    const values = drawn.map((row) => medianOf(data, row));
    const low = Math.min(...values), high = Math.max(...values);
    const shown = new Map(drawn.map((row) => [data.site[row], row]));
    picture.setAttribute("viewBox", index.map.box);
    picture.replaceChildren();
    index.map.paths.forEach((outline, site) => {
      if (!outline) return;
      const path = element("path", "", picture, svg), row = shown.get(site), isShown = row !== undefined;
      const step = isShown && Math.floor((PALETTE.length * (medianOf(data, row) - low)) / (high - low || 1));
      path.setAttribute("d", outline);
      path.setAttribute("fill", isShown ? PALETTE[Math.min(step, PALETTE.length - 1)] : "#eee");
      element("title", `${index.labels.site[site]}: ${isShown ? digits(data, "median", row) : "no estimate"}`, path, svg);
    });
    legend.textContent = `${digits(data, "median", drawn[values.indexOf(low)])} `;
    for (const colour of PALETTE) element("i", "", legend).style.background = colour;
    legend.append(` ${digits(data, "median", drawn[values.indexOf(high)])}`);
  }

  async function show() {
    const indicator = byId("choose-indicator").selectedOptions[0];
    if (!unpacked.has(indicator.value)) unpacked.set(indicator.value, unpack(indicator.value));
    const data = await unpacked.get(indicator.value);
    if (!indicator.selected) return;
    const varied = Object.keys(COMPARED).filter((key) => new Set(data[key]).size > 1);
    const compared = varied.includes(wanted.compare) ? wanted.compare : varied[0];
    offer("compare", varied.map((key) => [key, key === "site" ? byId("explorer").dataset.sites : COMPARED[key]]), compared);
    const rows = narrow(data, compared), differs = (key) => new Set(rows.map((row) => labelOf(data, key, row))).size > 1;
    const keys = ["term", ...KEYS].filter((key) => key === compared || differs(key));
    const named = ["term", "site", "sex", "age", "year", ...(new Set(data.method).size > 1 ? ["method"] : [])];
    const shared = named.filter((key) => !keys.includes(key)).map((key) => labelOf(data, key, rows[0]));
    const caption = [indicator.text, ...shared.filter((label) => label && label !== "All")].join(", ");
    const csv = drawTable(data, rows, keys, caption);
    drawMap(data, compared === "site" ? rows : []);
    byId("explorer-caption").textContent = caption;
    const link = byId("explorer-download");
    link.download = `${indicator.dataset.name}.csv`;
    link.href = `data:text/csv;charset=utf-8,${encodeURIComponent(`\ufeff${csv}\n`)}`;
  }

  byId("explorer").addEventListener("change", ({ target }) => {
    const name = target.id.replace("choose-", "");
    wanted[name] = name === "compare" ? target.value : Number(target.value);
    wanted.yearChosen ||= name === "year";
    show();
  });
  show().then(() => {
    byId("explorer").hidden = false;
    byId("no-explorer").hidden = true;
  });
})();

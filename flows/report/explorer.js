// Controls for the variables, and what the models predict for them. Users' text reaches the page only as textContent.
"use strict";
(() => {
  if (!report.explorer) return;
  const { variables, conditions, outputs, rules } = report.explorer;
  const section = document.getElementById("explorer");
  const Z = 1.96;
  const INACTIVE = "inactive";
  const SLICE = 40; // milliseconds of factorising between two chances for the page to respond

  function make(tag, properties = {}, ...children) {
    const element = Object.assign(document.createElement(tag), properties);
    element.append(...children);
    return element;
  }

  // The models

  const arrays = report.explorer.arrays.map(({ shape: [rows, width], bytes }) => {
    const [text, flat] = [atob(bytes), new Float64Array(rows * (width ?? 1))];
    const raw = new Uint8Array(flat.buffer);
    for (let i = 0; i < raw.length; i++) raw[i] = text.charCodeAt(i);
    return width ? Array.from({ length: rows }, (_, i) => flat.subarray(i * width, (i + 1) * width)) : flat;
  });

  function unpacked(value) {
    if (Array.isArray(value)) return value.map(unpacked);
    if (value === null || typeof value !== "object") return value;
    if ("packed" in value) return arrays[value.packed];
    return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, unpacked(item)]));
  }

  const byName = new Map();
  for (const [name, data] of report.explorer.models) byName.set(name, models.load(unpacked(data), byName));

  // The variables. A place runs from 0 to 1 between the bounds; a coordinate is what the models take.

  const design = new Map();
  const scaled = ({ log }, value) => (log ? Math.log(value) : value);
  const placeOf = (v, value, low = v.lower, high = v.upper) =>
    (scaled(v, value) - scaled(v, low)) / (scaled(v, high) - scaled(v, low));

  // The design as the simulator would get it, and its inactive variables. Their controls keep their values for later.
  function atRest() {
    const [x, inactive] = [new Map(design), new Set()];
    for (const [name, when, rest] of conditions) {
      if (models.truth(when, x, inactive) === 1) continue;
      inactive.add(name);
      x.set(name, rest);
    }
    return [x, inactive];
  }

  function coordinate(v, value) {
    if (v.kind === "fixed") return v.coordinate;
    if (v.values) return (v.values.indexOf(value) + 0.5) / v.values.length;
    return v.kind === "integer" ? placeOf(v, value, v.lower - 0.5, v.upper + 0.5) : placeOf(v, value);
  }

  function allowed(v, value) {
    if (v.values) return v.values.reduce((best, each) => (Math.abs(each - value) < Math.abs(best - value) ? each : best));
    return Math.min(Math.max(v.kind === "integer" ? Math.round(value) : value, v.lower), v.upper);
  }

  function valueAt(v, place) {
    if (v.values) return v.values[Math.round(place * (v.values.length - 1))];
    if (place === 0 || place === 1) return place ? v.upper : v.lower;
    const value = v.log ? v.lower * (v.upper / v.lower) ** place : v.lower + place * (v.upper - v.lower);
    const digits = v.log ? 0 : Math.log10(Math.max(-v.lower, v.upper) / (v.upper - v.lower));
    return allowed(v, Number(value.toPrecision(Math.min(4 + Math.max(Math.ceil(digits), 0), 17))));
  }

  // Each control gives its cells, and a function that makes them show a value, or null as inactive.

  function menu(v, set) {
    const options = v.values.map((value) => make("option", { textContent: shown(value) }));
    const select = make("select", { ariaLabel: v.name, onchange: () => set(v.values[select.selectedIndex]) }, ...options);
    const none = make("option", { textContent: INACTIVE });
    function show(value) {
      value === null ? select.append(none) : none.remove();
      select.selectedIndex = value === null ? v.values.length : v.values.indexOf(value);
    }
    return [[make("td", { colSpan: 2 }, select)], show];
  }

  function slider(v, set) {
    const steps = v.values ? v.values.length - 1 : v.kind === "integer" && !v.log ? Math.min(v.upper - v.lower, 1000) : 1000;
    const range = make("input", { type: "range", min: 0, max: steps, ariaLabel: `Move ${v.name}` });
    const field = make("input", { type: "text", inputMode: "decimal", ariaLabel: v.name });
    range.oninput = () => set(valueAt(v, range.value / steps), range);
    field.onchange = () => {
      const typed = Number(field.value.trim().replace(",", ".") || NaN);
      set(Number.isFinite(typed) ? allowed(v, typed) : design.get(v.name));
    };
    function show(value, source) {
      const held = design.get(v.name);
      if (source !== range) range.value = v.values ? v.values.indexOf(held) : steps * placeOf(v, held);
      field.value = shown(value ?? INACTIVE);
    }
    return [[make("td", { className: "value" }, field), make("td", { className: "remark" }, range)], show];
  }

  const switches = []; // Each greys out its control if that is among the inactive ones, and otherwise brings it back.

  const resets = variables.map((v) => {
    if (v.kind === "fixed") return () => design.set(v.name, v.start);
    function set(value, source) {
      design.set(v.name, value);
      show(row.className ? null : value, source);
      refresh();
    }
    const [cells, show] = (v.kind === "choice" ? menu : slider)(v, set);
    const title = make("th", { textContent: titled(v.name, v.unit) });
    const row = section.querySelector(".controls").appendChild(make("tr", {}, title, ...cells));
    switches.push((inactive) => {
      const off = inactive.has(v.name);
      if (off === Boolean(row.className)) return;
      row.className = off ? INACTIVE : "";
      for (const control of all("input, select", row)) control.disabled = off;
      show(off ? null : design.get(v.name));
    });
    return () => set(v.start);
  });

  // The predictions

  function verdict({ limits: [lower, upper] }, mean, reach) {
    const [low, high] = [lower ?? -Infinity, upper ?? Infinity];
    if ((lower ?? upper) === null || !Number.isFinite(reach)) return ["", ""];
    if (low <= mean - reach && mean + reach <= high) return [": likely met", "good"];
    return mean + reach < low || mean - reach > high ? [": likely broken", "bad"] : [": in doubt", "near"];
  }

  function gauge(output) {
    const [least, most] = output.span;
    const margin = 0.15 * (most - least || Math.abs(most) || 1);
    const share = (value) => 100 * Math.min(Math.max((value - least + margin) / (most - least + 2 * margin), 0), 1);
    const limits = output.limits.filter((limit) => limit !== null).map((limit) => make("span", { className: "limit", style: `left: ${share(limit)}%` }));
    const [run, band, dot] = ["run", "band", "mean"].map((className) => make("span", { className }));
    function show(mean, reach, wide) {
      for (const [element, half] of [[run, wide], [band, reach], [dot, 0]]) {
        element.hidden = !Number.isFinite(mean + half);
        element.style.left = `${share(mean - half)}%`;
        if (element !== dot) element.style.width = `${share(mean + half) - share(mean - half)}%`;
      }
    }
    return [make("div", { className: "gauge" }, run, band, ...limits, dot), show];
  }

  const displays = outputs.map((output) => {
    const [value, interval, note] = [make("span"), make("small"), make("span")];
    const [scale, draw] = gauge(output);
    const remark = make("td", { className: "remark" }, scale, note, make("span", { className: "near" }, ` ${output.doubt}`));
    const row = make("tr", {}, make("th", { textContent: output.name }), make("td", { className: "value" }, value, interval), remark);
    section.querySelector(".predictions").append(row);
    return (mean, std, noise, waiting) => {
      const [reach, wide] = [Z * std, Z * Math.hypot(std, noise)];
      const digits = reach > 0 && mean ? Math.min(Math.max(Math.ceil(Math.log10(Math.abs(mean) / reach)) + 2, 2), 6) : 6;
      value.textContent = Number.isFinite(mean) ? withUnit(shown(mean, digits), output.unit) : waiting ? "…" : "undefined";
      interval.textContent = Number.isFinite(reach) ? `± ${shown(reach, 2)}` : Number.isFinite(mean) ? "± …" : "";
      const [words, className] = verdict(output, mean, wide);
      Object.assign(note, { textContent: output.demand + words, className });
      Object.assign(row.dataset, { mean, std, noise });
      draw(mean, reach, wide);
    };
  });

  let timer = null;

  function refresh() {
    section.dataset.ready = "false";
    timer ??= setTimeout(predict);
  }

  function predict() {
    timer = null;
    const [x, inactive] = atRest();
    for (const follow of switches) follow(inactive);
    const u = Float64Array.from(variables.map((v) => coordinate(v, x.get(v.name))).filter((each) => each !== null));
    let waiting = null;
    outputs.forEach((output, k) => {
      const model = byName.get(output.name);
      let [mean, std, noise] = [NaN, NaN, 0];
      try {
        mean = model.mean(u, x);
        if (output.scatters) noise = model.noise(u, x);
        std = model.std(u, x);
      } catch (thrown) {
        if (!(thrown instanceof models.Process)) throw thrown;
        waiting ??= thrown;
      }
      displays[k](mean, std, noise, waiting);
    });
    const broken = new Set(rules.filter((rule) => !models.holds(rule, x, inactive)).map((rule) => rule.text));
    section.querySelector(".broken").textContent = broken.size ? `This design breaks ${[...broken].join(" and ")}.` : "";
    if (waiting) factorise(waiting);
    else section.dataset.ready = "true";
  }

  let busy = false;

  async function factorise(process) {
    if (busy) return;
    busy = true;
    while (!process.ready) {
      for (const end = performance.now() + SLICE; !process.ready && performance.now() < end; ) process.work();
      await new Promise((resolve) => setTimeout(resolve));
    }
    busy = false;
    refresh();
  }

  const restart = () => resets.forEach((reset) => reset());
  section.querySelector(".restart").addEventListener("click", restart);
  restart();
})();

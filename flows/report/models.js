// The study's models, from the numbers of surrogate_core/surrogates/unrolled.py and by the formulas of that package.
// A model has mean(u, x), std(u, x) and noise(u, x), for a point u of the unit cube and its design x, a Map by name.
"use strict";
const models = (() => {
  const FAR = 100;
  const KEPT_PATCHES = 4;
  const Z = 1.96;

  const sum = (values, term) => values.reduce((total, value, i) => total + term(value, i), 0);
  const clip = (value, low, high) => Math.min(Math.max(value, low), high);
  const logistic = (logit) => 1 / (1 + Math.exp(-logit));

  function dot(a, b, count = a.length) {
    let [even, odd, i] = [0, 0, 0];
    for (; i + 1 < count; i += 2) {
      even += a[i] * b[i];
      odd += a[i + 1] * b[i + 1];
    }
    return even + odd + (i < count ? a[i] * b[i] : 0);
  }

  function squares(a, b) {
    let total = 0;
    for (let i = 0; i < a.length; i++) total += (a[i] - b[i]) ** 2;
    return total;
  }

  const nearest = (rows, u) => rows.reduce((least, row) => Math.min(least, squares(row, u)), Infinity);

  const PROFILES = {
    gaussian: (square) => Math.exp(-Math.min(square / 2, FAR)),
    matern32: (square) => {
      const s = Math.min(Math.sqrt(3 * square), FAR);
      return (1 + s) * Math.exp(-s);
    },
    matern52: (square) => {
      const s = Math.min(Math.sqrt(5 * square), FAR);
      return (1 + s + (s * s) / 3) * Math.exp(-s);
    },
  };

  // A Gaussian process. Its mean needs only the weights, but its deviation needs a Cholesky factor, which is too large
  // for the file and can take a second. Until that is there, share() throws the process, and the caller lets it work().
  class Process {
    constructor(X, alpha, kernel) {
      Object.assign(this, { alpha, kernel, X, points: X.map(kernel.place), L: [], Q: [], R: [], ready: false });
    }

    correlations(u) {
      const here = this.kernel.place(u);
      return Float64Array.from(this.points, (point) => this.kernel.correlate(here, point));
    }

    sum(u) {
      return dot(this.correlations(u), this.alpha);
    }

    solve(values) {
      for (let i = 0; i < values.length; i++) values[i] = (values[i] - dot(this.L[i], values, i)) / this.L[i][i];
      return values;
    }

    // One more row of L or, after those, one more column of Q R = L^-1 F by Gram-Schmidt.
    work() {
      const { L, Q, R, kernel, points } = this;
      if (L.length < points.length) {
        const [i, here] = [L.length, points[L.length]];
        const row = new Float64Array(i + 1);
        for (let j = 0; j < i; j++) row[j] = (kernel.correlate(here, points[j]) - dot(L[j], row, j)) / L[j][j];
        const nugget = kernel.nugget(here);
        row[i] = Math.sqrt(Math.max(kernel.correlate(here, here) + nugget - dot(row, row, i), nugget / 10));
        L.push(row);
        return;
      }
      const column = this.solve(Float64Array.from(this.X, (u) => kernel.term(u, Q.length)));
      const along = Q.map(() => 0);
      for (const k of [...Q.keys(), ...Q.keys()]) {
        const part = dot(Q[k], column);
        along[k] += part;
        for (let i = 0; i < column.length; i++) column[i] -= part * Q[k][i];
      }
      const length = Math.sqrt(dot(column, column));
      Q.push(column.map((value) => value / length));
      R.push([...along, length]);
      this.ready = Q.length === kernel.terms;
    }

    // The standard deviation, as a share of that of the process.
    share(u) {
      if (!this.ready) throw this;
      const [known, here, terms] = [this.solve(this.correlations(u)), this.kernel.place(u), []];
      this.R.forEach((row, k) => terms.push((this.kernel.term(u, k) - dot(row, terms, k)) / row[k]));
      const trend = sum(terms, (term, k) => (term - dot(this.Q[k], known)) ** 2);
      return Math.sqrt(Math.max(this.kernel.correlate(here, here) - dot(known, known) + trend, 1e-16));
    }
  }

  // Kriging

  function krigingKernel({ kernel, categorical, lengthscales, centre, span, terms, ...data }) {
    const profile = PROFILES[kernel] ?? ((distance) => Math.exp(-Math.min(distance, FAR)));
    const power = kernel in PROFILES ? 2 : kernel === "exponential" ? 1 : data.power;
    const apart = lengthscales.map((length, i) => (categorical.includes(i) ? 2 * (Math.SQRT1_2 / length) ** power : 0));
    const scaled = (u, column) => (column ? (u[column - 1] - centre[column - 1]) / span[column - 1] : 1);
    function distance(a, b) {
      let total = 0;
      for (let i = 0; i < a.length; i++) {
        const gap = Math.abs(a[i] - b[i]);
        if (gap) total += apart[i] || (power === 2 ? gap * gap : gap ** power);
      }
      return total;
    }
    return {
      scaled,
      distance,
      place: (u) => Float64Array.from(u, (_, i) => scaled(u, i + 1) * (span[i] / lengthscales[i])),
      correlate: (a, b) => profile(distance(a, b)),
      nugget: () => data.nugget,
      terms: terms.length,
      term: (u, k) => scaled(u, terms[k][0]) * scaled(u, terms[k][1]),
    };
  }

  function krigingWith(kernel, { X, alpha, beta, ...data }) {
    const process = new Process(X, alpha, kernel);
    return {
      mean: (u) => data.offset + data.scale * (sum(beta, (weight, k) => weight * kernel.term(u, k)) + process.sum(u)),
      std: (u) => data.std * process.share(u),
    };
  }

  const kriging = (data) => krigingWith(krigingKernel(data), data);

  // Gradient-enhanced kriging. A derivative is one more observation: a point with the variable that it is taken `by`,
  // in that variable's length scale.

  // What -2 d/d(square) makes of a profile, once and twice.
  const BENDS = {
    gaussian: (square) => Array(2).fill(PROFILES.gaussian(square)),
    matern52: (square) => {
      const s = Math.min(Math.sqrt(5 * square), FAR);
      return [(5 / 3) * (1 + s) * Math.exp(-s), (25 / 3) * Math.exp(-s)];
    },
  };

  function enhanced({ X, alpha, pulls, observed, ...data }) {
    const [plain, { lengthscales, span, terms }] = [krigingKernel(data), data];
    const rate = (column, by) => (column === by + 1 ? lengthscales[by] / span[by] : 0);
    function correlate(a, b) {
      if ((a.by ?? b.by) === undefined) return plain.correlate(a, b);
      const [once, twice] = BENDS[data.kernel](plain.distance(a, b));
      if (a.by === undefined) return once * (a[b.by] - b[b.by]);
      if (b.by === undefined) return once * (b[a.by] - a[a.by]);
      return once * (a.by === b.by) - twice * (a[a.by] - b[a.by]) * (a[b.by] - b[b.by]);
    }
    function term(u, k) {
      if (u.by === undefined) return plain.term(u, k);
      const [first, second] = terms[k];
      return rate(first, u.by) * plain.scaled(u, second) + rate(second, u.by) * plain.scaled(u, first);
    }
    const place = (u) => Object.assign(plain.place(u), { by: u.by });
    const nugget = (a) => (a.by === undefined ? data.nugget : data.slope_nugget * correlate(a, a));
    const derivatives = observed.map(([i, by]) => Object.assign(Float64Array.from(X[i]), { by }));
    const weights = Float64Array.from([...alpha, ...observed.map(([i, by]) => pulls[i][by] * lengthscales[by])]);
    return krigingWith({ ...plain, place, correlate, nugget, term }, { ...data, X: [...X, ...derivatives], alpha: weights });
  }

  function patchwork(data) {
    const kept = new Map();
    function patch(u) {
      let node = data.tree;
      while (!node.rows) {
        const value = u[node.variable];
        node = (data.categorical.includes(node.variable) ? value === node.cut : value > node.cut) ? node.above : node.below;
      }
      const model = kept.get(node) ?? kriging({ ...data, ...node, X: Array.from(node.rows, (i) => data.X[i]) });
      kept.delete(node);
      kept.set(node, model);
      if (kept.size > KEPT_PATCHES) kept.delete(kept.keys().next().value);
      return model;
    }
    return { mean: (u) => patch(u).mean(u), std: (u) => patch(u).std(u) };
  }

  function hedged(data) {
    const [model, rival] = [kriging(data.model), kriging(data.rival)];
    const widened = (u, std) => Math.hypot(Math.max(std, rival.std(u)), model.mean(u) - rival.mean(u));
    return { mean: model.mean, std: (u) => Math.min(widened(u, model.std(u)), data.most * model.std(u)) };
  }

  function dependent({ output, spans, sweeps, settled, plausible, ...data }) {
    const [alone, together] = [data.alone.map(kriging), data.together.map(kriging)];
    function mean(u) {
      const [first, std] = [alone.map((model) => model.mean(u)), alone.map((model) => model.std(u))];
      const y = [...first];
      for (let sweep = 0; sweep < sweeps; sweep++) {
        const before = [...y];
        together.forEach((model, i) => (y[i] = model.mean([...u, ...y.filter((_, j) => j !== i)])));
        if (!y.every((value, i) => Math.abs(value - first[i]) <= plausible * std[i] + settled * spans[i])) break;
        if (y.every((value, i) => Math.abs(value - before[i]) <= settled * spans[i])) return y[output];
      }
      return first[output];
    }
    return { mean, std: (u) => Math.hypot(alone[output].std(u), mean(u) - alone[output].mean(u)) };
  }

  // The blend. Each form of kernel may add to what is known of a point, and says how two points correlate.

  function axes({ d, t, categorical }) {
    const numeric = [...Array(d).keys()].filter((i) => !categorical.includes(i));
    const rates = Array.from(t.slice(0, d), (logarithm) => Math.exp(-logarithm));
    const labels = rates.map((_, i) => categorical.includes(i));
    const bent = (value, i) => {
      const bend = 2 * Math.tanh(t[d + i]);
      const [curve, inside] = [Math.abs(bend) < 1e-9 ? 1e-9 : bend, clip(value, 0, 1) - 0.5];
      return (Math.log1p(curve * inside) / curve + (value - 0.5 - inside) / (1 + curve * inside)) * rates[i];
    };
    const square = (a, b, i) => (labels[i] ? Math.abs(a.z[i] - b.z[i]) > 1e-12 && rates[i] : a.z[i] - b.z[i]) ** 2;
    const distance = (a, b) => {
      let total = 0;
      for (let i = 0; i < d; i++) total += square(a, b, i);
      return total;
    };
    return { numbers: (u) => numeric.map((i) => u[i]), place: (u) => Float64Array.from(u, bent), square, distance };
  }

  function product(weights, factor) {
    let total = 1;
    for (let i = 0; i < weights.length; i++) total *= weights[i] * factor(i) + (1 - weights[i]);
    return total;
  }

  const field = ({ knots, field }, point) =>
    sum(knots, (knot, i) => field[i] * PROFILES.matern32(squares(point, knot) / (0.06 * point.length)));

  const FORMS = {
    radial: (_, { distance }, profile) => ({ correlate: (a, b) => profile(distance(a, b)) }),
    factorial({ own }, { square }, profile) {
      const weights = own.map(logistic);
      return { correlate: (a, b) => product(weights, (i) => profile(square(a, b, i))) };
    },
    ridge: ({ own }, { numbers, distance }, profile) => ({
      more: (u) => dot(numbers(u), own),
      correlate: (a, b) => profile(distance(a, b) + (a.more - b.more) ** 2),
    }),
    quadratic({ own }, { numbers, distance }, profile) {
      const [pure, mixed, size] = own.map(Math.exp);
      return {
        more(u) {
          const x = numbers(u).map((value, _, { length }) => (value - 0.5) * Math.sqrt(12 / length));
          return { x, squared: x.map((value) => value * value) };
        },
        correlate(a, b) {
          const linear = dot(a.more.x, b.more.x);
          return linear + pure * dot(a.more.squared, b.more.squared) + mixed * linear ** 2 + size * profile(distance(a, b));
        },
        scatter: () => 1,
      };
    },
    pursuit({ own, leading }, { distance }, profile) {
      const weights = own.slice(-own.length / (leading.length + 1)).map(logistic);
      return {
        more: (u) => weights.map((_, k) => sum(leading, (i, j) => own[k * leading.length + j] * u[i])),
        correlate: (a, b) => profile(distance(a, b)) * product(weights, (k) => profile((a.more[k] - b.more[k]) ** 2)),
      };
    },
    local: (data, { numbers, distance }, profile) => ({
      more: (u) => Math.exp(field(data, numbers(u))),
      correlate(a, b) {
        const mean = (a.more ** 2 + b.more ** 2) / 2;
        return Math.sqrt((a.more * b.more) / mean) ** data.d * profile(distance(a, b) / mean);
      },
    }),
    peaked: (data, { numbers, distance }, profile) => ({
      more: (u) => Math.exp(2 * field(data, numbers(u))),
      correlate: (a, b) => a.more * b.more * profile(distance(a, b)),
    }),
  };

  // The way back from a transform of the output, and the size of its slope.
  function transform({ pole, unit, side, knees }) {
    const held = (z) => clip(side * z, ...knees);
    return {
      back: (z) => pole + unit * (side ? side * Math.exp(held(z)) * (1 + (side * z - held(z))) : z),
      slope: (z) => Math.abs(unit) * Math.exp(held(z)),
    };
  }

  function member(X, data) {
    const shared = axes(data);
    const { more, correlate, scatter = (a) => correlate(a, a) } = FORMS[data.form](data, shared, PROFILES[data.profile]);
    const place = (u) => ({ z: shared.place(u), more: more?.(u) });
    const nugget = (a) => Math.exp(data.t.at(-1)) * scatter(a);
    const process = new Process(X, data.alpha, { place, correlate, nugget, terms: 1, term: () => 1 });
    const { back, slope } = transform(data.transform);
    const latent = (u) => data.level + process.sum(u);
    return {
      weight: data.weight,
      mean: (u) => back(latent(u)),
      std(u) {
        const [std, z] = [data.std * process.share(u), latent(u)];
        return data.transform.side ? Math.abs(back(z + 2 * std) - back(z - 2 * std)) / 4 : std;
      },
      noise: (u) => data.noise * Math.sqrt(scatter(place(u))) * slope(latent(u)),
    };
  }

  function blend({ X, unit, calibration, doubt, ...data }) {
    const members = data.members.map((each) => member(X, each));
    const mixed = (what, u) => sum(members, (each) => each.weight * each[what](u));
    return {
      mean: (u) => unit * mixed("mean", u),
      noise: (u) => unit * mixed("noise", u),
      std(u) {
        const [stds, mean] = [members.map((each) => each.std(u)), mixed("mean", u)];
        const part = (each, i) => Math.max(each.weight, doubt) * (stds[i] ** 2 + (each.mean(u) - mean) ** 2);
        return calibration * unit * Math.sqrt(sum(members, part));
      },
    };
  }

  // Co-kriging: a coarse level's model, scaled and corrected. Its doubt fades towards the fine rows.

  function fused({ X, ratio, fading, ...data }) {
    const [low, residual, { back, slope }] = [load(data.low), load(data.residual), transform(data.transform)];
    const carried = (u) => ratio * slope(low.mean(u)) * Math.sqrt(-Math.expm1(-nearest(X, u) / fading ** 2));
    return {
      mean: (u) => ratio * back(low.mean(u)) + residual.mean(u),
      std: (u) => Math.hypot(carried(u) * low.std(u), residual.std(u)),
      noise: residual.noise,
    };
  }

  // The spline, by the recursion of Cox and de Boor

  function basis(knots, degree, value) {
    const cell = clip(knots.findLastIndex((knot) => knot <= value), degree, knots.length - degree - 2);
    let values = Array.from(knots.slice(1), (_, i) => Number(i === cell));
    for (let k = 1; k <= degree; k++) {
      const rise = (i) => (knots[i + k] > knots[i] ? (value - knots[i]) / (knots[i + k] - knots[i]) : 0);
      values = values.slice(1).map((next, i) => rise(i) * values[i] + (1 - rise(i + 1)) * next);
    }
    return values;
  }

  function bspline({ X, knots, degree, control, level, misfit, rate }) {
    const outer = (a, b) => a.flatMap((first) => b.map((second) => first * second));
    return {
      mean: (u) => level + dot(knots.map((axis, i) => basis(axis, degree, u[i])).reduce(outer), control),
      std: (u) => Math.sqrt(misfit + rate * nearest(X, u)),
    };
  }

  // A model with the doubt in its blind spots

  function interpolated(value, places, heights) {
    const i = clip(places.findLastIndex((place) => place <= value), 0, places.length - 2);
    return heights[i] + clip((value - places[i]) / (places[i + 1] - places[i]), 0, 1) * (heights[i + 1] - heights[i]);
  }

  function checked({ X, blind, noise, ...data }) {
    const model = load(data.model);
    const witnesses = blind.witnesses.map((i) => X[i]);
    function doubt(u) {
      let variance = sum(blind.between, ([i, table]) => interpolated(u[i], ...table) ** 2);
      if (blind.baseline) {
        const farthest = Math.max(...blind.baseline.map((value, i) => (u[i] - value) ** 2));
        variance += (blind.interaction ** 2 * 24 * (squares(u, blind.baseline) - farthest)) / (u.length - 1);
      }
      if (witnesses.length) variance *= -Math.expm1(-nearest(witnesses, u) / 0.1 ** 2);
      if (blind.rate) {
        const square = nearest(X, u);
        variance = variance * -Math.expm1(-square / 1e-3 ** 2) + blind.rate ** 2 * square;
      }
      return blind.scale * Math.sqrt(variance);
    }
    return { mean: model.mean, std: (u) => Math.max(model.std(u), doubt(u)), noise: model.noise ?? (() => noise) };
  }

  // Formulas, with their functions under NumPy's names

  const FUNCTIONS = {
    add: (a, b) => a + b, subtract: (a, b) => a - b, multiply: (a, b) => a * b, divide: (a, b) => a / b,
    remainder: (a, b) => (a % b && a % b < 0 !== b < 0 ? (a % b) + b : a % b), power: (a, b) => (a === 1 ? 1 : a ** b),
    negative: (a) => -a, positive: (a) => a, radians: (a) => a * (Math.PI / 180), degrees: (a) => a * (180 / Math.PI),
    absolute: Math.abs, minimum: Math.min, maximum: Math.max,
    arcsin: Math.asin, arccos: Math.acos, arctan: Math.atan, arctan2: Math.atan2,
  };
  // Rules hold as they do in decimals, where 0.1 + 0.2 - 0.3 is 0 and 0.3 / 0.1 is a whole number.
  const onto = (value, mark, size) => (Math.abs(value - mark) < 8 * Number.EPSILON * Math.abs(size) ? mark : value);
  const DECIMAL = {
    ...FUNCTIONS,
    add: (a, b) => onto(a + b, 0, a),
    subtract: (a, b) => onto(a - b, 0, a),
    floor: (a) => Math.floor(onto(a, Math.round(a), a)),
    ceil: (a) => Math.ceil(onto(a, Math.round(a), a)),
    remainder: (a, b) => onto(a - Math.round(a / b) * b, 0, a) && FUNCTIONS.remainder(a, b),
  };

  function evaluate(steps, values, functions = FUNCTIONS) {
    const stack = [];
    for (const step of steps) {
      if (Array.isArray(step)) stack.push((functions[step[0]] ?? Math[step[0]])(...stack.splice(-step[1])));
      else stack.push(typeof step === "string" ? Number(values.get(step)) : (step ?? Infinity));
    }
    return stack[0];
  }

  // As in surrogate_core/spec/logic.py, a statement is true (1), false (0) or, of an inactive variable, neither (0.5).
  function truth({ parts, every, names, steps, sign, labels, wanted }, x, inactive) {
    if (parts) return (every ? Math.min : Math.max)(...parts.map((part) => truth(part, x, inactive)));
    if (names.some((name) => inactive.has(name))) return 0.5;
    if (labels) {
      const [own, ...others] = names.map((name) => x.get(name));
      return Number([...labels, ...others].includes(own) === wanted);
    }
    const value = evaluate(steps, x, DECIMAL);
    return Number({ "<": value < 0, "<=": value <= 0, "==": value === 0, "!=": Math.abs(value) > 0 }[sign]);
  }

  function holds({ statement, names, steps, equality, strict, tolerance }, x, inactive) {
    if (statement) return truth(statement, x, inactive) > 0;
    if (names.some((name) => inactive.has(name))) return true;
    const residual = evaluate(steps, x, DECIMAL);
    return equality ? Math.abs(residual) <= tolerance : strict ? residual < 0 : residual <= 0;
  }

  function formula({ programs, parts, normals }, others) {
    const each = (what, u) => parts.map((name) => others.get(name)[what](u));
    function value(x, means) {
      const known = new Map([...x, ...parts.map((name, i) => [name, means[i]])]);
      const result = programs.map(([name, steps]) => known.set(name, evaluate(steps, known)).get(name)).at(-1);
      return Number.isFinite(result) ? result : NaN;
    }
    function carried(u, x, sizes) {
      const means = each("mean", u);
      const centre = value(x, means);
      const drawn = normals.map((z) => value(x, means.map((mean, i) => mean + z[i] * sizes[i])));
      const misses = Float64Array.from(drawn, (draw) => Math.abs(draw - centre)).filter(Number.isFinite).sort();
      return parts.length ? misses[Math.max(Math.ceil(0.95 * misses.length) - 1, 0)] / Z : 0 * centre;
    }
    return {
      mean: (u, x) => value(x, each("mean", u)),
      std: (u, x) => carried(u, x, each("std", u)),
      noise: (u, x) => carried(u, x, each("noise", u)) || 0,
    };
  }

  const KINDS = { kriging, enhanced, patchwork, hedged, dependent, blend, fused, bspline, checked, formula };

  // `others` are the models of all outputs by name, of which a formula needs its parts.
  const load = (data, others) => KINDS[data.kind](data, others);

  return { load, truth, holds, Process };
})();

// Asks before a form that cannot be undone, and keeps the charts and the headline figures live.
for (const form of document.querySelectorAll('form[data-confirm]')) {
    form.addEventListener('submit', event => confirm(form.dataset.confirm) || event.preventDefault());
}

const charts = [...document.querySelectorAll('figure')].map(figure => ({figure, rates: [[], []]}));
let before;

function draw({figure, rates}, now) {
    const cache = figure.dataset.cache;
    headline(figure, now.figures[cache]);
    ['hits', 'misses'].forEach((count, line) => {
        const rate = (now.figures[cache][count] - before.figures[cache][count]) * 1000 / (now.time - before.time);
        rates[line] = [Math.max(rate, 0), ...rates[line].slice(0, 60)];
        figure.querySelectorAll('output')[line].value = Math.round(rates[line][0]).toLocaleString();
    });
    const peak = Math.max(1, ...rates.flat());
    figure.querySelectorAll('polyline').forEach((polyline, line) => {
        polyline.setAttribute('points', rates[line].map((rate, age) => [60 - age, 100 - 100 * rate / peak]).join(' '));
    });
}

function headline(figure, {hits, misses, entries, scripts, total_bytes, free_bytes}) {
    const percent = (part, whole) => whole > 0 ? `${(100 * part / whole).toFixed(1)}%` : '–';
    const count = (entries ?? scripts).toLocaleString('en');
    const texts = [percent(hits, hits + misses), count, percent(total_bytes - free_bytes, total_bytes)];
    figure.parentNode.querySelectorAll('.headline dd').forEach((cell, at) => cell.textContent = texts[at]);
}

async function poll() {
    try {
        const now = document.hidden ? null : {figures: await (await fetch('?format=json')).json(), time: Date.now()};
        now && before && charts.forEach(chart => draw(chart, now));
        before = now;
    } finally {
        setTimeout(poll, 1000);
    }
}
charts.length && poll();

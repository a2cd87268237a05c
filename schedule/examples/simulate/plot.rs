//! Draws a row of charts for each workload, as SVG.

use crate::{CLIENTS, Comparison, MEASURES, Measure};

/// The space for one chart, and its plotting area within that.
const CELL: (f64, f64) = (300.0, 270.0);
const LEFT: f64 = 48.0;
const TOP: f64 = 84.0;
const AREA: (f64, f64) = (228.0, 140.0);

/// It brings its own background, so it is legible whether or not the page follows the system's theme.
const STYLE: &str = "
text { font: 12px sans-serif; fill: #24292f }
.title { font-size: 15px; font-weight: bold }
.paper { fill: #fff }
.grid { stroke: #888; stroke-opacity: .3 }
@media (prefers-color-scheme: dark) { text { fill: #e6edf3 } .paper { fill: #0d1117 } }
";

/// A colour, a dash pattern and a marker for each line. The first is the baseline's.
const PENS: [(&str, &str, &str); 6] = [
    ("#8a8a8a", "6 4", "m-3-3h6v6h-6z"),
    (
        "#2b8ad6",
        "none",
        "m-3.5 0a3.5 3.5 0 1 0 7 0a3.5 3.5 0 1 0-7 0",
    ),
    ("#e06a10", "none", "m0-4.5l4.5 8h-9z"),
    ("#10a070", "2 3", "m0-4.5l4.5 4.5l-4.5 4.5l-4.5-4.5z"),
    ("#c862b0", "none", "m0 4.5l4.5-8h-9z"),
    ("#b09500", "2 3", "m-4.5-1.5h3v-3h3v3h3v3h-3v3h-3v-3h-3z"),
];

pub fn draw(comparisons: &[Comparison]) -> String {
    let width = CELL.0 * MEASURES.len() as f64;
    let height = CELL.1 * comparisons.len() as f64;
    let mut svg = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='{width}' height='{height}' viewBox='0 0 {width} {height}'>\n\
         <title>Delays, aborts and commits of each scheduler, by the number of clients</title>\n\
         <style>{STYLE}</style>\n\
         <clipPath id='area'><rect x='-6' y='-6' width='{width}' height='{height}'/></clipPath>\n\
         <rect class='paper' width='{width}' height='{height}'/>\n"
    );
    for (row, comparison) in comparisons.iter().enumerate() {
        let y = CELL.1 * row as f64;
        svg += &placed((0.0, y), &heading(comparison));
        for (column, measure) in MEASURES.iter().enumerate() {
            let corner = (CELL.0 * column as f64 + LEFT, y + TOP);
            svg += &placed(corner, &chart(comparison, measure));
        }
    }
    svg + "</svg>\n"
}

fn heading(comparison: &Comparison) -> String {
    let mut svg = format!(
        "<text class='title' x='16' y='26'>{}</text>\n",
        comparison.title
    );
    let mut x = 16.0;
    for (pen, (name, _)) in comparison.series.iter().enumerate() {
        svg += &line(pen, &[(x + 4.0, 43.0), (x + 32.0, 43.0)]);
        svg += &text((x + 42.0, 47.0), "start", name);
        x += 64.0 + 7.0 * name.len() as f64;
    }
    svg
}

fn chart(comparison: &Comparison, measure: &Measure) -> String {
    let peak = |(_, tallies): &(_, Vec<_>)| tallies.iter().map(measure.of).fold(0.01, f64::max);
    let mut peaks = comparison.series.iter().map(peak);
    let (baseline, others) = (peaks.next().unwrap_or(0.0), peaks.fold(0.01, f64::max));
    // A baseline that would flatten the other lines leaves the chart instead.
    let is_cut = baseline > 10.0 * others;
    let greatest = if is_cut {
        2.0 * others
    } else {
        baseline.max(others)
    };
    let magnitude = 10_f64.powf((greatest / 5.0).log10().floor());
    let mut steps = [1.0, 2.0, 5.0].into_iter().map(|digit| digit * magnitude);
    let step = (steps.find(|step| greatest <= 5.0 * step)).unwrap_or(10.0 * magnitude);
    let count = (greatest / step).ceil();
    let x = |at: usize| AREA.0 * at as f64 / (CLIENTS.len() - 1) as f64;
    let y = |value: f64| AREA.1 * (1.0 - value / (count * step));

    let mut svg = text((0.0, -12.0), "start", measure.caption);
    let decimals = (-step.log10().floor()).max(0.0) as usize;
    for value in (0..=count as u32).map(|number| f64::from(number) * step) {
        svg += &format!("<path class='grid' d='M0 {:.1}h{}'/>\n", y(value), AREA.0);
        svg += &text(
            (-9.0, y(value) + 4.0),
            "end",
            &format!("{value:.decimals$}"),
        );
    }
    for (at, clients) in CLIENTS.iter().enumerate() {
        svg += &text((x(at), AREA.1 + 19.0), "middle", &clients.to_string());
    }
    svg += &text((AREA.0 / 2.0, AREA.1 + 35.0), "middle", "clients");
    if is_cut {
        svg += &text(
            (AREA.0, -12.0),
            "end",
            &format!("ticket: up to {baseline:.0}"),
        );
    }
    svg += "<g clip-path='url(#area)'>\n";
    for (pen, (_, tallies)) in comparison.series.iter().enumerate() {
        let values = tallies.iter().map(measure.of).enumerate();
        svg += &line(pen, &Vec::from_iter(values.map(|(at, it)| (x(at), y(it)))));
    }
    svg + "</g>\n"
}

fn line(pen: usize, points: &[(f64, f64)]) -> String {
    let (colour, dashes, marker) = PENS[pen % PENS.len()];
    let points: Vec<String> = (points.iter().map(|(x, y)| format!("{x:.1},{y:.1}"))).collect();
    let markers: String = points.iter().map(|at| format!("M{at}{marker}")).collect();
    format!(
        "<polyline points='{}' fill='none' stroke='{colour}' stroke-width='2' stroke-dasharray='{dashes}'/>\n\
         <path d='{markers}' fill='{colour}'/>\n",
        points.join(" ")
    )
}

fn text((x, y): (f64, f64), anchor: &str, words: &str) -> String {
    format!("<text x='{x:.1}' y='{y:.1}' text-anchor='{anchor}'>{words}</text>\n")
}

fn placed((x, y): (f64, f64), content: &str) -> String {
    format!("<g transform='translate({x} {y})'>\n{content}</g>\n")
}

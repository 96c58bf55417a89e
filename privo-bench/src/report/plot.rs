//! The plot, in SVG: four panels by the number of voters, on logarithmic scales.

use std::collections::BTreeSet;

use super::link;
use crate::case::{Case, Mode, Tally};
use crate::record::{Elections, Results};

/// A panel's frame, and the room that it takes with its labels.
const FRAME: (f64, f64) = (390.0, 250.0);
const CELL: (f64, f64) = (470.0, 380.0);
const MARGIN: (f64, f64) = (64.0, 40.0);
const VOTERS: (f64, f64) = (0.0, 65.0);
/// Told apart also without seeing red or green.
const COLOURS: [&str; 6] = ["#0072b2", "#009e73", "#e69f00", "#cc79a7", "#56b4e9", "#d55e00"];

/// The figures that the paper gives, for its open tally: voters, milliseconds or megabytes, label.
type Mark = (usize, f64, &'static str);
const PAPER_TIMES: [Mark; 3] =
    [(4, 200.0, "0.2 s at 5 ms"), (4, 2900.0, "2.9 s at 150 ms"), (61, 100_000.0, "about 100 s")];
const PAPER_MEMORY: [Mark; 2] = [(25, 50.0, "under 50 MB until here"), (61, 500.0, "over 500 MB")];

struct Panel {
    title: &'static str,
    is_time: bool,
    series: Vec<Series>,
    paper: &'static [Mark],
}

struct Series {
    name: String,
    is_dashed: bool,
    colour: &'static str,
    /// Voters, and the least, the median and the most.
    points: Vec<(usize, [f64; 3])>,
}

pub(crate) fn plot(results: &Results) -> String {
    let times = |it: &Elections| [0.0, 0.5, 1.0].map(|share| it.times_ms.quantile(share));
    let series =
        |name: &str, colour: usize, like: (Tally, u64, Mode), value: &dyn Fn(&Elections) -> [f64; 3]| {
            let is_like = |case: Case| (case.tally, case.delay_ms, case.mode) == like;
            let found = results.elections.values().filter(|it| is_like(it.case));
            let points = found.map(|it| (it.case.voters, value(it))).collect();
            Series {
                name: name.into(),
                is_dashed: like.2 == Mode::Down,
                colour: COLOURS[colour % COLOURS.len()],
                points,
            }
        };
    let delays: BTreeSet<_> = results.elections.keys().map(|case| case.delay_ms).collect();
    let by_delay = |tally| {
        let all =
            delays.iter().enumerate().map(|(at, &ms)| series(&link(ms), at, (tally, ms, Mode::All), &times));
        all.chain([series("f down", 0, (tally, 0, Mode::Down), &times)]).collect()
    };
    let by_tally = |mode, value: &dyn Fn(&Elections) -> [f64; 3]| {
        (4..)
            .zip(Tally::ALL)
            .map(|(colour, tally)| series(tally.name(), colour, (tally, 0, mode), value))
            .collect()
    };
    let panel = |title, is_time, series, paper| Panel { title, is_time, series, paper };
    let panels = [
        panel("Open tally, from start to exit", true, by_delay(Tally::Open), &PAPER_TIMES[..]),
        panel("Sealed tally, from start to exit", true, by_delay(Tally::Sealed), &[]),
        panel("From the last ballot to the command, on loopback", true, by_tally(Mode::Last, &times), &[]),
        panel(
            "A voter's peak memory",
            false,
            by_tally(Mode::All, &|it| [it.voter_peak_mb; 3]),
            &PAPER_MEMORY,
        ),
    ];

    let (width, height) = (2.0 * CELL.0 + 10.0, 2.0 * CELL.1 + 30.0);
    let mut svg = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='{width}' height='{height}' viewBox='0 0 {width} {height}' \
         font-family='sans-serif' font-size='12'>\n<rect width='{width}' height='{height}' fill='white'/>\n"
    );
    // The two upper panels share a scale, so that the tallies can be compared.
    let shared = decades(&panels[..2]);
    for (place, panel) in panels.iter().enumerate() {
        let (x, y) = (MARGIN.0 + CELL.0 * (place % 2) as f64, MARGIN.1 + CELL.1 * (place / 2) as f64);
        let scale = if place < 2 { shared } else { decades(&panels[place..=place]) };
        svg += &format!("<g transform='translate({x} {y})'>\n{}</g>\n", panel.draw(scale));
    }
    let cores = results.machine.as_ref().map_or("the".into(), |machine| machine.cores.to_string());
    let ours = format!("Medians, with bars from least to most. All voters share {cores} cores.");
    svg += &text((MARGIN.0, height - 34.0), "start", &ours);
    svg += &diamond((MARGIN.0 + 5.0, height - 19.0));
    let theirs = "The paper's figures, from other hardware: a cluster with 8 cores for each voter.";
    svg + &text((MARGIN.0 + 16.0, height - 15.0), "start", theirs) + "</svg>\n"
}

/// The powers of ten between which all values lie.
fn decades(panels: &[Panel]) -> (i32, i32) {
    let ours = panels.iter().flat_map(|it| &it.series).flat_map(|it| &it.points).flat_map(|point| point.1);
    let logs = ours.chain(panels.iter().flat_map(|it| it.paper).map(|mark| mark.1)).map(f64::log10);
    let low = logs.clone().map(|log| log.floor() as i32).min().unwrap_or(0);
    (low, logs.map(|log| log.floor() as i32).max().unwrap_or(low) + 1)
}

impl Panel {
    fn draw(&self, (low, high): (i32, i32)) -> String {
        let x = |voters: usize| FRAME.0 * (voters as f64 - VOTERS.0) / (VOTERS.1 - VOTERS.0);
        let y = |value: f64| FRAME.1 * (f64::from(high) - value.log10()) / f64::from(high - low);
        let mut svg = format!("<text y='-14' font-size='14' font-weight='bold'>{}</text>\n", self.title);
        for value in (low..=high).map(|power| 10f64.powi(power)) {
            let label = match self.is_time {
                true if value >= 1e3 => format!("{} s", value / 1e3),
                true => format!("{value} ms"),
                false => format!("{value} MB"),
            };
            svg += &line(&[(0.0, y(value)), (FRAME.0, y(value))], "#ddd", false);
            svg += &text((-6.0, y(value) + 4.0), "end", &label);
        }
        for voters in [4, 10, 16, 22, 31, 46, 61] {
            svg += &line(&[(x(voters), 0.0), (x(voters), FRAME.1)], "#eee", false);
            svg += &text((x(voters), FRAME.1 + 16.0), "middle", &voters.to_string());
        }
        svg += &text((FRAME.0 / 2.0, FRAME.1 + 33.0), "middle", "voters");

        let mut left = 0.0;
        for Series { name, is_dashed, colour, points } in
            self.series.iter().filter(|it| !it.points.is_empty())
        {
            let medians: Vec<_> =
                points.iter().map(|&(voters, [_, median, _])| (x(voters), y(median))).collect();
            svg += &line(&medians, colour, *is_dashed);
            for (&(voters, [least, _, most]), (cx, cy)) in points.iter().zip(medians) {
                svg += &line(&[(x(voters), y(least)), (x(voters), y(most))], colour, false);
                svg += &format!("<circle cx='{cx:.1}' cy='{cy:.1}' r='2.5' fill='{colour}'/>\n");
            }
            svg += &line(&[(left, FRAME.1 + 50.0), (left + 18.0, FRAME.1 + 50.0)], colour, *is_dashed);
            svg += &text((left + 22.0, FRAME.1 + 54.0), "start", name);
            left += 36.0 + 7.0 * name.len() as f64;
        }
        for &(voters, value, label) in self.paper {
            let (shift, anchor) = if voters > 40 { (-9.0, "end") } else { (9.0, "start") };
            svg += &diamond((x(voters), y(value)));
            let label = text((x(voters) + shift, y(value) - 4.0), anchor, &format!("paper: {label}"));
            // First in white and wider, to stay legible where a curve crosses it.
            svg += &format!("<g stroke='white' stroke-width='4'>{label}</g>{label}");
        }
        svg
    }
}

fn line(points: &[(f64, f64)], colour: &str, is_dashed: bool) -> String {
    let points: Vec<_> = points.iter().map(|(x, y)| format!("{x:.1},{y:.1}")).collect();
    let dashes = if is_dashed { " stroke-dasharray='5 3'" } else { "" };
    format!(
        "<polyline points='{}' fill='none' stroke='{colour}' stroke-width='1.5'{dashes}/>\n",
        points.join(" ")
    )
}

fn diamond((x, y): (f64, f64)) -> String {
    format!(
        "<path d='M{x:.1} {:.1}l5 5l-5 5l-5 -5z' fill='white' stroke='black' stroke-width='1.5'/>\n",
        y - 5.0
    )
}

fn text((x, y): (f64, f64), anchor: &str, words: &str) -> String {
    format!("<text x='{x:.1}' y='{y:.1}' text-anchor='{anchor}'>{words}</text>\n")
}

//! CPU time a packet as bars: one panel a shape, each with its own scale from zero.

use crate::compare::Contender;
use crate::compare::parts::cpu::{Cell, Cpu};

const WIDTH: usize = 760;
const MARGIN: usize = 20;
const ROW: usize = 24;
const BARS_FROM: f64 = 250.0;
const LONGEST_BAR: f64 = 420.0;

pub fn svg(cpu: &Cpu) -> String {
    let title = "CPU time for each delivered packet (shorter is better)";
    let mut shapes = vec![
        format!(r#"<text x="{MARGIN}" y="30" font-size="16" font-weight="bold">{title}</text>"#),
        format!(
            r#"<text x="{MARGIN}" y="50">Medians; the line spans the runs. Each panel has its own scale.</text>"#
        ),
    ];
    let mut y = 50;
    for panel in cpu.cells.chunk_by(|one, other| one.shape == other.shape) {
        y += ROW * 3 / 2;
        let (groups, listeners) = (panel[0].shape.groups, panel[0].shape.listeners);
        let plural = if listeners == 1 { "" } else { "s" };
        let heading = format!("{groups} groups, each with {listeners} listener{plural}");
        shapes.push(format!(r#"<text x="{MARGIN}" y="{y}" font-weight="bold">{heading}</text>"#));
        let longest = panel.iter().map(|cell| cell.range().1).fold(0.0, f64::max);
        for cell in panel {
            y += ROW;
            shapes.extend(bar(cell, y, LONGEST_BAR / longest));
        }
    }
    let (height, shapes) = (y + MARGIN, shapes.join("\n"));
    format!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" viewBox="0 0 {WIDTH} {height}" font-family="sans-serif" font-size="13" fill="#1f2328" role="img">
<title>{title}</title>
<rect width="{WIDTH}" height="{height}" fill="#ffffff"/>
{shapes}
</svg>
"##
    )
}

/// `y` is the baseline of the row's text.
fn bar(cell: &Cell, y: usize, pixels_per_us: f64) -> Vec<String> {
    let (label, label_end) = (cell.contender.label(), BARS_FROM - 10.0);
    let label = format!(r#"<text x="{label_end}" y="{y}" text-anchor="end">{label}</text>"#);
    let Some(cost) = cell.cost() else {
        return vec![label, format!(r#"<text x="{BARS_FROM}" y="{y}">no valid run</text>"#)];
    };
    let colour = match cell.contender {
        Contender::Rtpengine => "#e08a2e",
        Contender::Bare => "#a9b1ba",
        _ => "#4a90d9",
    };
    let [least, most] = <[f64; 2]>::from(cell.range()).map(|us| BARS_FROM + us * pixels_per_us);
    let (width, top, middle, value_at) = (cost * pixels_per_us, y - 13, y - 4, most + 8.0);
    vec![
        label,
        format!(
            r#"<rect x="{BARS_FROM}" y="{top}" width="{width:.1}" height="18" fill="{colour}"/>"#
        ),
        format!(
            r##"<path d="M{least:.1} {middle}H{most:.1}" stroke="#1f2328" stroke-width="1.5"/>"##
        ),
        format!(r#"<text x="{value_at:.1}" y="{y}">{cost:.2} µs</text>"#),
    ]
}

//! The DAG of stages as SVG, in layers from top to bottom.

use crate::exhibits::drawing::{fitted, text_width};
use crate::exhibits::escape_html;

const NODE_HEIGHT: f64 = 36.0;
const LAYER_HEIGHT: f64 = 66.0;
const GAP: f64 = 12.0;

pub struct Node {
    pub name: String,
    /// The second line.
    pub caption: String,
    pub status: &'static str,
    /// Earlier nodes.
    pub needs: Vec<usize>,
}

/// A place in a layer: a node, or a point at which an edge passes through.
struct Slot {
    node: Option<usize>,
    layer: usize,
    width: f64,
    x: f64,
    above: Vec<usize>,
}

/// Edges that skip layers get a slot in each, so that they pass between the nodes.
fn slots(nodes: &[Node]) -> Vec<Slot> {
    let width =
        |node: &Node| (text_width(&node.name, 13.0).max(text_width(&node.caption, 10.5)) + 18.0).min(190.0);
    let mut slots: Vec<Slot> = Vec::new();
    for (number, node) in nodes.iter().enumerate() {
        let layer = node.needs.iter().map(|&needed| slots[needed].layer + 1).max().unwrap_or(0);
        slots.push(Slot { node: Some(number), layer, width: width(node), x: 0.0, above: Vec::new() });
    }
    // The edges from one node share their way down.
    let mut ways: Vec<Vec<usize>> = (0..nodes.len()).map(|number| vec![number]).collect();
    for (number, node) in nodes.iter().enumerate() {
        for &needed in &node.needs {
            let steps = slots[number].layer - 1 - slots[needed].layer;
            while ways[needed].len() <= steps {
                let last = ways[needed][ways[needed].len() - 1];
                slots.push(Slot {
                    node: None,
                    layer: slots[last].layer + 1,
                    width: 0.0,
                    x: 0.0,
                    above: vec![last],
                });
                ways[needed].push(slots.len() - 1);
            }
            slots[number].above.push(ways[needed][steps]);
        }
    }
    slots
}

/// Puts each slot as near as it fits to the middle of those above it.
fn arrange(slots: &mut [Slot]) {
    for layer in 0..=slots.iter().map(|slot| slot.layer).max().unwrap_or(0) {
        let wish = |slot: &Slot| {
            slot.above.iter().map(|&above| slots[above].x).sum::<f64>() / slot.above.len().max(1) as f64
        };
        let mut wishes: Vec<(f64, usize)> = slots
            .iter()
            .enumerate()
            .filter(|(_, slot)| slot.layer == layer)
            .map(|(place, slot)| (wish(slot), place))
            .collect();
        wishes.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut edge = f64::MIN;
        for &(wish, place) in &wishes {
            slots[place].x = wish.max(edge + GAP + slots[place].width / 2.0);
            edge = slots[place].x + slots[place].width / 2.0;
        }
        let drift =
            wishes.iter().map(|&(wish, place)| slots[place].x - wish).sum::<f64>() / wishes.len() as f64;
        wishes.iter().for_each(|&(_, place)| slots[place].x -= drift);
    }
}

/// Each node links to its stage in the report.
pub fn svg(nodes: &[Node]) -> String {
    let mut slots = slots(nodes);
    arrange(&mut slots);
    let left = slots.iter().map(|slot| slot.x - slot.width / 2.0).fold(f64::MAX, f64::min) - 4.0;
    let width = slots.iter().map(|slot| slot.x + slot.width / 2.0).fold(f64::MIN, f64::max) + 4.0 - left;
    let top = |slot: &Slot| 2.0 + slot.layer as f64 * LAYER_HEIGHT;
    let (mut edges, mut boxes) = (String::new(), String::new());
    for slot in &slots {
        let (x, y) = (slot.x, top(slot));
        for above in slot.above.iter().map(|&above| &slots[above]) {
            let (from, start) = (above.x, top(above) + NODE_HEIGHT);
            let (bend, onward) = (0.5 * (start + y), if slot.node.is_none() { NODE_HEIGHT } else { 0.0 });
            edges += &format!("M{from:.0} {start}C{from:.0} {bend} {x:.0} {bend} {x:.0} {y}v{onward}");
        }
        let Some(node) = slot.node.map(|node| &nodes[node]) else { continue };
        let (fill, stroke) = match node.status {
            "ran" => ("#bfdff5", "stroke=\"#00456e\" stroke-width=\"2\""),
            "failed" => ("#fbc9c4", "stroke=\"#8f1d16\" stroke-width=\"2\""),
            "cached" => ("#f1f2f4", "stroke=\"#8790a0\""),
            _ => ("#fff", "stroke=\"#8790a0\" stroke-dasharray=\"4 3\""),
        };
        let line = |text: &str, size: f64, drop: f64| {
            format!(
                "<text x=\"{x:.0}\" y=\"{}\" font-size=\"{size}\">{}</text>",
                y + drop,
                escape_html(&fitted(text, size, slot.width - 8.0))
            )
        };
        boxes += &format!(
            "<a href=\"#stage-{}\"><rect x=\"{:.0}\" y=\"{y}\" width=\"{:.0}\" height=\"{NODE_HEIGHT}\" rx=\"5\" fill=\"{fill}\" {stroke}/>{}{}</a>\n",
            escape_html(&node.name),
            x - slot.width / 2.0,
            slot.width,
            line(&node.name, 13.0, 15.0),
            line(&node.caption, 10.5, 29.0)
        );
    }
    let height = slots.iter().map(top).fold(0.0, f64::max) + NODE_HEIGHT + 2.0;
    format!(
        "<svg role=\"img\" aria-label=\"The graph of stages\" style=\"min-width:{:.0}px\" width=\"{width:.0}\" height=\"{height}\" viewBox=\"{left:.0} 0 {width:.0} {height}\" \
         text-anchor=\"middle\" fill=\"#1c2330\" font-family=\"Arimo, Arial, Helvetica, sans-serif\"><path d=\"{edges}\" fill=\"none\" stroke=\"#8790a0\"/>\n{boxes}</svg>",
        0.75 * width
    )
}

//! A graph in layers, after Sugiyama. Nodes take every other layer; in between, each edge has a place for its label.

use std::collections::VecDeque;

use super::{Graph, Shape, box_size, draw_box};
use crate::report::canvas::{Anchor, Canvas, LINE_COLOUR, Point, TEXT_COLOUR, width_of};

const MAX_SWEEPS: usize = 24;
/// Long edges can have millions of bends, and such a tangle gets fewer sweeps.
const MAX_SPOTS_SWEPT: usize = 2_000_000;
const EDGE_SIZE: f64 = 11.0;
const LOOP_HEIGHT: f64 = 40.0;

/// A node, or a bend of an edge. Its size and its place are along the layers, and across them.
#[derive(Default)]
struct Spot {
    layer: usize,
    size: Point,
    place: Point,
    /// In the layer before, and in the layer after.
    neighbours: [Vec<usize>; 2],
}

pub fn draw(graph: &Graph, is_across: bool) -> Canvas {
    let turned = |[a, b]: Point| if is_across { [a, b] } else { [b, a] };
    let (mut spots, routes) = spots_and_routes(graph, &turned);
    let mut layers: Vec<Vec<usize>> = vec![Vec::new(); spots.iter().map(|spot| spot.layer + 1).max().unwrap_or(0)];
    spots.iter().enumerate().for_each(|(number, spot)| layers[spot.layer].push(number));
    let size = arrange(&mut spots, &mut layers);
    let mut canvas = Canvas::default();
    let (mut loops, mut labels) = (vec![Vec::new(); graph.nodes.len()], Vec::new());
    for (edge, route) in graph.edges.iter().zip(&routes) {
        if edge.from == edge.to {
            loops[edge.from].push(&*edge.label);
            continue;
        }
        let points: Vec<Point> = route.iter().map(|&spot| turned(spots[spot].place)).collect();
        let ends = [edge.from, edge.to].map(|node| node_size(graph, node));
        draw_edge(&mut canvas, points, ends, is_across);
        let [x, y] = turned(spots[route[label_place(route.len())]].place);
        labels.extend((!edge.label.is_empty()).then_some(([x, y - 9.0], &edge.label)));
    }
    labels.into_iter().for_each(|(place, label)| canvas.text(place, label, EDGE_SIZE, Anchor::Middle, TEXT_COLOUR));
    for ((node, spot), labels) in graph.nodes.iter().zip(&spots).zip(loops) {
        let [x, y] = turned(spot.place);
        if !labels.is_empty() {
            canvas.path(
                &format!("M{:.1} {:.1}c-10 -28 30 -28 20 0", x - 10.0, y - 15.0),
                &format!(r#"fill="none" stroke="{LINE_COLOUR}" stroke-width="1.3""#),
            );
            canvas.arrowhead([x + 13.0, y - 28.0], [x + 10.0, y - 15.0]);
            canvas.text([x, y - 45.0], &labels.join("; "), EDGE_SIZE, Anchor::Middle, TEXT_COLOUR);
        }
        if node.shape == Shape::Dot {
            canvas.circle([x, y], 4.0, &format!(r#"fill="{LINE_COLOUR}""#))
        } else {
            draw_box(&mut canvas, [x, y], node)
        }
    }
    canvas.size = turned(size);
    canvas
}

fn node_size(graph: &Graph, node: usize) -> Point {
    if graph.nodes[node].shape == Shape::Dot { [8.0; 2] } else { box_size(&graph.nodes[node].label) }
}

/// On a route of so many spots, one near the middle that is not in a layer of nodes.
fn label_place(length: usize) -> usize {
    (length / 2 - 1) | 1
}

/// The turn of each node: after all its parents if there is no cycle, and else breadth first.
fn turns(graph: &Graph) -> Vec<usize> {
    let count = graph.nodes.len();
    let (mut children, mut waiting) = (vec![Vec::new(); count], vec![0; count]);
    for edge in graph.edges.iter().filter(|edge| edge.from != edge.to) {
        children[edge.from].push(edge.to);
        waiting[edge.to] += 1;
    }
    let (mut turns, mut ready, mut met) =
        (vec![usize::MAX; count], (0..count).filter(|&node| waiting[node] == 0).collect::<VecDeque<_>>(), Vec::new());
    for turn in 0..count {
        let is_open = |node: &usize| turns[*node] == usize::MAX;
        let next = std::iter::from_fn(|| ready.pop_front())
            .chain(met.iter().copied())
            .chain(0..count)
            .find(is_open)
            .unwrap_or_default();
        turns[next] = turn;
        for &child in &children[next] {
            waiting[child] -= 1;
            met.push(child);
            ready.extend((waiting[child] == 0).then_some(child));
        }
    }
    turns
}

/// The nodes come first among the spots. A route runs from the tail of its edge to the head.
fn spots_and_routes(graph: &Graph, turned: &dyn Fn(Point) -> Point) -> (Vec<Spot>, Vec<Vec<usize>>) {
    let turns = turns(graph);
    let forwards = |from: usize, to: usize| if turns[from] < turns[to] { (from, to) } else { (to, from) };
    let mut spots: Vec<Spot> =
        (0..graph.nodes.len()).map(|node| Spot { size: turned(node_size(graph, node)), ..Spot::default() }).collect();
    let mut links: Vec<(usize, usize)> =
        graph.edges.iter().filter(|edge| edge.from != edge.to).map(|edge| forwards(edge.from, edge.to)).collect();
    links.sort_by_key(|&(first, _)| turns[first]);
    links.iter().for_each(|&(first, last)| spots[last].layer = spots[last].layer.max(spots[first].layer + 2));
    let route = |edge: &super::GraphEdge| {
        let ((first, last), width) = (forwards(edge.from, edge.to), width_of(&edge.label, EDGE_SIZE));
        if first == last {
            let [own, height] = node_size(graph, first);
            spots[first].size = turned([own.max(width), height + 2.0 * LOOP_HEIGHT]);
            return Vec::new();
        }
        let bends = spots.len()..spots.len() + spots[last].layer - spots[first].layer - 1;
        spots.extend((spots[first].layer + 1..spots[last].layer).map(|layer| Spot { layer, ..Spot::default() }));
        let mut route: Vec<usize> = [first].into_iter().chain(bends).chain([last]).collect();
        for pair in route.windows(2) {
            spots[pair[0]].neighbours[1].push(pair[1]);
            spots[pair[1]].neighbours[0].push(pair[0]);
        }
        if first != edge.from {
            route.reverse();
        }
        spots[route[label_place(route.len())]].size = turned([width, if width > 0.0 { 16.0 } else { 0.0 }]);
        route
    };
    let routes = graph.edges.iter().map(route).collect();
    (spots, routes)
}

/// Gives every spot its place, and says how large the whole is.
fn arrange(spots: &mut [Spot], layers: &mut [Vec<usize>]) -> Point {
    let mut along = 8.0;
    for layer in layers.iter() {
        let depth = layer.iter().map(|&spot| spots[spot].size[0]).fold(0.0, f64::max);
        layer.iter().for_each(|&spot| spots[spot].place[0] = along + 0.5 * depth);
        along += depth + 24.0;
        spread(spots, layer, &vec![0.0; layer.len()]);
    }
    let sweeps = (MAX_SPOTS_SWEPT / spots.len().max(1)).clamp(2, MAX_SWEEPS);
    for sweep in 0..sweeps {
        // The first half sorts each layer by one side in turn, and the second only straightens the edges.
        let (is_sorting, is_forwards) = (sweep < sweeps / 2, sweep % 2 == 0);
        for index in (0..layers.len())
            .map(|index| if is_forwards { index } else { layers.len() - 1 - index })
            .collect::<Vec<_>>()
        {
            let wish = |&spot: &usize| {
                let sides = if is_sorting {
                    &spots[spot].neighbours[usize::from(!is_forwards)..][..1]
                } else {
                    &spots[spot].neighbours[..]
                };
                let places: Vec<f64> = sides.iter().flatten().map(|&other| spots[other].place[1]).collect();
                if places.is_empty() { spots[spot].place[1] } else { places.iter().sum::<f64>() / places.len() as f64 }
            };
            if is_sorting {
                layers[index].sort_by(|a, b| wish(a).total_cmp(&wish(b)));
            }
            let wishes: Vec<f64> = layers[index].iter().map(wish).collect();
            spread(spots, &layers[index], &wishes);
        }
    }
    let lowest = spots.iter().map(|spot| spot.place[1] - 0.5 * spot.size[1]).fold(f64::INFINITY, f64::min);
    spots.iter_mut().for_each(|spot| spot.place[1] += 16.0 - lowest);
    [along - 16.0, spots.iter().map(|spot| spot.place[1] + 0.5 * spot.size[1]).fold(0.0, f64::max) + 12.0]
}

/// Puts the spots of a layer as near to their wishes as their order and sizes allow, by pooling those that collide.
fn spread(spots: &mut [Spot], layer: &[usize], wishes: &[f64]) {
    let (mut offsets, mut end) = (Vec::new(), 0.0);
    let mut pools: Vec<(f64, usize)> = Vec::new();
    for (&spot, wish) in layer.iter().zip(wishes) {
        offsets.push(end + 0.5 * spots[spot].size[1]);
        end += spots[spot].size[1] + 16.0;
        let mut pool = (wish - offsets[offsets.len() - 1], 1);
        while let Some((sum, count)) = pools.pop_if(|(sum, count)| *sum / *count as f64 > pool.0 / pool.1 as f64) {
            pool = (pool.0 + sum, pool.1 + count);
        }
        pools.push(pool);
    }
    let shifts = pools.into_iter().flat_map(|(sum, count)| std::iter::repeat_n(sum / count as f64, count));
    layer.iter().zip(offsets).zip(shifts).for_each(|((&spot, offset), shift)| spots[spot].place[1] = offset + shift);
}

/// A smooth curve that leaves each node at its rim, and is level at every bend.
fn draw_edge(canvas: &mut Canvas, mut points: Vec<Point>, sizes: [Point; 2], is_across: bool) {
    let (last, along) = (points.len() - 1, usize::from(!is_across));
    for ((end, next), size) in [(0, 1), (last, last - 1)].into_iter().zip(sizes) {
        let (side, offset) =
            ((points[next][along] - points[end][along]).signum(), points[next][1 - along] - points[end][1 - along]);
        let reach = (0.5 * size[1 - along] - 5.0).max(0.0);
        let shift = reach * (offset / (2.0 * reach + 20.0)).tanh();
        points[end][along] += side * (0.5 * size[along] - if is_across { 0.25 * shift.abs() } else { 0.0 });
        points[end][1 - along] += shift;
    }
    let mut steps = format!("M{:.1} {:.1}", points[0][0], points[0][1]);
    let mut before_end = points[0];
    for (index, pair) in points.windows(2).enumerate() {
        let control = |own: usize, is_end: bool| {
            let (mut point, other) = (pair[own], pair[1 - own]);
            point[along] += (other[along] - point[along])
                * if is_end { 0.15 } else { 0.85 }
                * if index == 0 || index + 1 == last { 1.0 } else { 0.6 };
            point[1 - along] += if is_end { 0.3 * (other[1 - along] - point[1 - along]) } else { 0.0 };
            point
        };
        let [[ax, ay], [bx, by], [x, y]] = [control(0, index == 0), control(1, index + 1 == last), pair[1]];
        steps += &format!("C{ax:.1} {ay:.1} {bx:.1} {by:.1} {x:.1} {y:.1}");
        before_end = [bx, by];
    }
    canvas.path(&steps, &format!(r#"fill="none" stroke="{LINE_COLOUR}" stroke-width="1.2""#));
    canvas.arrowhead(before_end, points[last]);
}

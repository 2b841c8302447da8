//! Exact inference, against enumeration and closed forms.

use rand::{RngExt, SeedableRng};

use crate::support::*;

/// A node's parents, and its chances for each combination of their outcomes.
struct Node {
    size: usize,
    parents: Vec<usize>,
    rows: Vec<Vec<f64>>,
}

fn cases(sizes: &[usize]) -> Vec<Vec<usize>> {
    let widen = |cases: Vec<Vec<usize>>, &size: &usize| {
        cases.iter().flat_map(|case| (0..size).map(move |last| [&case[..], &[last]].concat())).collect()
    };
    sizes.iter().fold(vec![Vec::new()], widen)
}

fn random_network(random: &mut impl RngExt) -> (Vec<Node>, String) {
    let (mut nodes, mut text) = (Vec::<Node>::new(), "network net {\n".to_owned());
    for index in 0..7 {
        let (size, parents): (_, Vec<usize>) =
            (random.random_range(2..=3), (0..index).filter(|_| random.random_bool(0.4)).collect());
        let keys = cases(&parents.iter().map(|&parent| nodes[parent].size).collect::<Vec<_>>());
        let mut row = || {
            let weights: Vec<f64> = (0..size).map(|_| random.random_range(0.01..1.0)).collect();
            weights.iter().map(|weight| weight / weights.iter().sum::<f64>()).collect::<Vec<_>>()
        };
        let rows: Vec<Vec<f64>> = keys.iter().map(|_| row()).collect();
        let joined = |prefix: &str, numbers: &[usize]| {
            numbers.iter().map(|number| format!("{prefix}{number}")).collect::<Vec<_>>().join(", ")
        };
        let table: String =
            keys.iter().zip(&rows).map(|(keys, row)| format!("{}: {row:?}\n", joined("", keys))).collect();
        text += &match parents[..] {
            [] => format!("node n{index}: 0..{} = {:?}\n", size - 1, rows[0]),
            _ => format!("node n{index}: 0..{} given {} {{\n{table}}}\n", size - 1, joined("n", &parents)),
        };
        nodes.push(Node { size, parents, rows });
    }
    (nodes, text + "}")
}

#[test]
fn random_networks_match_enumeration() {
    let mut random = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(9);
    for _ in 0..25 {
        let (nodes, model) = random_network(&mut random);
        let chance = |case: &[usize]| -> f64 {
            let row = |node: &Node| node.parents.iter().fold(0, |row, &parent| row * nodes[parent].size + case[parent]);
            nodes.iter().zip(case).map(|(node, &outcome)| node.rows[row(node)][outcome]).product()
        };
        let weight = |case: &[usize]| {
            chance(case) * f64::from(case[6] == 1 && case[4] + case[5] != 1) * [0.2, 0.7, 0.1][case[2]]
        };
        let likelihoods = &[0.2, 0.7, 0.1][..nodes[2].size];
        let given = format!("given net.n6 == 1, net.n4 + net.n5 != 1, net.n2 ~ {likelihoods:?}");
        let everything = cases(&nodes.iter().map(|node| node.size).collect::<Vec<_>>());
        let total = |of: &dyn Fn(&[usize]) -> f64| everything.iter().map(|case| weight(case) * of(case)).sum::<f64>();
        let mean = |of: &dyn Fn(&[usize]) -> f64| total(of) / total(&|_| 1.0);

        let holds = mean(&|case| f64::from(case[0] == case[3] || case[1] > case[5]));
        assert_solves_to(&model, &format!("probability(net.n0 == net.n3 or net.n1 > net.n5) {given}"), holds, 1e-11);
        let life = mean(&|case| (1 + case[0] * case[3]) as f64);
        assert_solves_to(&model, &format!("mttf(exponential(mean: (1 + net.n0 * net.n3) * 1 h)) {given}"), life, 1e-11);
        let each =
            nodes.iter().enumerate().flat_map(|(index, node)| (0..node.size).map(move |outcome| (index, outcome)));
        for (found, (index, outcome)) in values(&model, &format!("marginals(net) {given}")).into_iter().zip(each) {
            assert!((found - mean(&|case| f64::from(case[index] == outcome))).abs() <= 1e-12 * found);
        }
    }
}

#[test]
fn the_first_matching_row_wins() {
    let model = "
        network crew {
          node shift: [day, night] = [0.7, rest]
          node day = chance(0.5)
          node mu: [0.2 /h, 0.03 /h] given shift, day { night, true: [0.1, 0.9]; night, _: [0.2, 0.8]; _, _: [1, 0] }
          node other: [night, day] = [0.5, 0.5]
          node is_day = day == true and shift == day
        }";
    assert_solves(model, "probability(crew.mu == 0.2 /h)", 0.7 + 0.3 * 0.15);
    assert_solves(model, "probability(crew.is_day) + probability(night != crew.shift)", 1.05);
    assert_solves(model, "probability(crew.shift == crew.other) given crew.other == night", 0.3);
    assert_solves(model, "probability(crew.day) given crew.day ~ [3, 1]", 0.75);
    assert_solves(model, "count(marginals(crew))", 10.0);
}

#[test]
fn wide_nodes_need_no_wide_table() {
    let model = "
        network n {
          node storm = chance(0.1)
          for i in 1..100 { node cause[i] = chance(if storm then 0.02 else 1e-3) }
          node some = any(cause[i] for i in 1..100)
          node every = all(cause[i] for i in 1..100)
          node alarm = noisy_or(cause[i]: 0.5 for i in 1..100, leak: 0.01)
        }";
    let mixed = |of: fn(f64) -> f64| 0.1 * of(0.02) + 0.9 * of(1e-3);
    let some = mixed(|p| 1.0 - (1.0 - p).powi(100));
    assert_solves(model, "probability(n.some)", some);
    assert_solves(model, "probability(n.every)", mixed(|p| p.powi(100)));
    assert_solves(model, "probability(not n.alarm)", mixed(|p| 0.99 * (1.0 - 0.5 * p).powi(100)));
    assert_solves(
        model,
        "probability(count(n.cause[i] for i in 1..100) == 1)",
        mixed(|p| 100.0 * p * (1.0 - p).powi(99)),
    );
    assert_solves(model, "mttf(exponential(mean: if n.some then 1 h else 2 h))", 2.0 - some);
}

#[test]
fn long_evidence_does_not_underflow_even_when_it_turns() {
    let model =
        "network n { node ill = chance(0.3); for i in 1..2001 { node test[i] = chance(if ill then 0.9 else 0.1) } }";
    assert_solves(model, "probability(n.ill) given n.test[i] == (i <= 1001) for i in 1..2001", 0.27 / 0.34);
}

#[test]
fn tables_follow_parameters_and_other_models() {
    let model = format!(
        "{UNIT}
        param t = 1 h
        network n {{
          node rate: [0.1 /h, 0.3 /h] = [availability(unit), rest]
          node lasts = chance(reliability(exponential(rate: rate), t))
        }}"
    );
    assert_solves(&model, "probability(n.lasts) over t = [10 h]", (10.0 * (-1_f64).exp() + (-3_f64).exp()) / 11.0);
}

#[test]
fn evidence_may_follow_a_sweep() {
    let model = "network n { node a: 1..3 = [0.2, 0.3, 0.5] }";
    assert_agree(model, "probability(n.a == 3) over k = 1..3 given n.a >= k", "[0.5, 0.625, 1]");
}

#[test]
fn gates_may_list_the_same_nodes_in_different_orders() {
    let model = "
        network n {
          for i in 1..100 { node c[i] = chance(0.01) }
          node some = any(c[i] for i in 1..100)
          node alarm = noisy_or(c[mod(37 * i, 100) + 1]: 0.5 for i in 1..100)
          node number = sum(if c[mod(13 * i, 100) + 1] then 1 else 0 for i in 1..100)
        }";
    assert_solves(model, "probability(n.some and n.alarm)", 1.0 - 0.995_f64.powi(100));
    assert_solves(model, "probability(n.number == 1 and n.alarm)", 0.5 * 0.99_f64.powi(99));
}

#[test]
fn a_mistake_in_a_node_does_not_make_its_outcomes_unknown() {
    let text =
        "param k = 0.5\nnetwork n { node c: [u, v] = [k, 0.5] }\nreport probability(n.c == u) over k = [0.5, 0.6]";
    let refusal = try_run(text, &rel::Options::default()).unwrap_err().to_string();
    assert!(refusal.contains("sum to 1.1") && !refusal.contains("unknown name"), "{refusal}");
}

#[test]
fn a_sampled_condition_that_is_not_a_number_is_refused() {
    let model =
        "network n { node a = chance(0.5) }\nreport probability(ln(if n.a then -1 else 2) > 0) using simulation";
    crate::support::assert_refused(model, "not a number");
}

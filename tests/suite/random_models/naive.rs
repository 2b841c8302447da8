//! A naive simulator, written from the manual. The chain builder and the real simulator share one set of rules, so
//! they cannot check those rules against each other; this shares nothing with them and recomputes all after each event.

use rand::RngExt;
use rel::Options;

use super::check_seeds;
use super::maker::Maker;
use crate::support::try_run;

const MISSION: f64 = 300.0;
const RUNS: usize = 20_000;
const TEST_INTERVAL: f64 = 70.0;
const SWITCH: f64 = 0.7;
const SHOCK_RATE: f64 = 3e-3;
const TOLERANCE: f64 = 4.0;
const LEAD_TIME: f64 = 60.0;
const REPLACE_DURATION: f64 = 6.0;

/// A Weibull life and an exponential repair.
#[derive(Clone)]
struct Part {
    scale: f64,
    shape: f64,
    repair: Option<f64>,
    probability: f64,
    dormant: f64,
    overloaded: f64,
    is_tested: bool,
    replace_at: f64,
    replace_every: f64,
    replacement_takes_time: bool,
    priority: Option<u32>,
    q: f64,
}

#[derive(Clone, Copy, PartialEq)]
enum Duty {
    AtLeast,
    Standby,
    LoadShare,
}

/// A group of trains, each a series of parts, which is in series with the last part. A shock strikes parts 0 and 1.
struct System {
    parts: Vec<Part>,
    trains: Vec<Vec<usize>>,
    duty: Duty,
    need: usize,
    crews: usize,
    ageing: &'static str,
    has_shock: bool,
    tolerates: bool,
    /// The size of a stock for the parts 0 and 1.
    spares: Option<usize>,
}

#[derive(Clone, Copy, PartialEq)]
enum Status {
    /// With its virtual age, that at which its run began, and that at which it fails.
    Up(f64, f64, f64),
    HiddenUntil(f64),
    AwaitingSpare,
    Queued,
    RepairedAt(f64),
    ReplacedAt(f64),
    Lost,
}

struct Run<'a> {
    system: &'a System,
    maker: &'a mut Maker,
    now: f64,
    status: Vec<Status>,
    age_after_repair: Vec<f64>,
    queue: Vec<usize>,
    /// When each order arrives, and the parts that wait for one.
    orders: Vec<f64>,
    backlog: Vec<usize>,
    /// The next multiple of its period at which each part may be renewed.
    renewals: Vec<f64>,
    cost: f64,
    running: Vec<bool>,
    stuck: Vec<bool>,
}

impl System {
    fn new(maker: &mut Maker) -> Self {
        let (wears, is_repaired) = (maker.chance(0.4), maker.chance(0.8));
        let (trains, length) = (maker.pick(&[2, 3]), maker.pick(&[1, 1, 2]));
        let part = |_| Part {
            scale: maker.between(80.0, 600.0),
            shape: if wears { maker.pick(&[1.0, 2.0]) } else { 1.0 },
            repair: Some(maker.between(5.0, 40.0)).filter(|_| is_repaired),
            probability: maker.pick(&[0.0, 0.0, 0.1]),
            dormant: maker.pick(&[0.0, 0.4]),
            overloaded: maker.pick(&[1.0, 2.5]),
            is_tested: is_repaired && maker.chance(0.2),
            replace_at: if wears { maker.pick(&[1e9, 90.0]) } else { 1e9 },
            replace_every: maker.pick(&[1e9, 1e9, 1e9, 113.0]),
            replacement_takes_time: maker.chance(0.4),
            priority: maker.pick(&[None, None, Some(1), Some(2)]),
            q: if wears { maker.pick(&[0.0, 0.5]) } else { 0.0 },
        };
        Self {
            parts: (0..=trains * length).map(part).collect(),
            trains: (0..trains).map(|train| (train * length..(train + 1) * length).collect()).collect(),
            duty: maker.pick(&[Duty::AtLeast, Duty::Standby, Duty::Standby, Duty::LoadShare]),
            need: maker.pick(&[1, trains - 1]),
            crews: maker.pick(&[1, 2, 100]),
            ageing: maker.pick(&["always", "always", "system_up", "branch_up"]),
            has_shock: maker.chance(0.4),
            tolerates: maker.chance(0.2),
            spares: maker.pick(&[None, None, Some(0), Some(1)]).filter(|_| is_repaired),
        }
    }

    fn text(&self) -> String {
        let mut text = String::new();
        for (number, part) in self.parts.iter().enumerate() {
            let Part { scale, shape, probability, dormant, overloaded, replace_at, replace_every, q, .. } = part;
            let duration = if part.replacement_takes_time { REPLACE_DURATION } else { 0.0 };
            let priority = part.priority.map_or(String::new(), |priority| format!("; priority: {priority}"));
            let repair = part.repair.map_or(String::new(), |mean| format!("; repair: exponential(mean: {mean} h)"));
            let test = if part.is_tested { format!("; test_every: {TEST_INTERVAL} h") } else { String::new() };
            text += &format!(
                "component c{number} {{ life: weibull(scale: {scale} h, shape: {shape}); probability: {probability}
                dormant: {dormant}; overloaded: {overloaded}; replace_at: {replace_at} h; renewal: kijima1({q}){repair}{test}
                 replace_every: {replace_every} h; replace_duration: {duration} h; repair_cost: 3; replace_cost: 1{priority} }}\n"
            );
        }
        if let Some(count) = self.spares {
            text += &format!(
                "stock shelf {{ members: c0, c1; count: {count}; lead_time: exponential(mean: {LEAD_TIME} h) }}\n"
            );
        }
        if self.has_shock {
            text += &format!("common_cause shock {{ members: c0, c1; rate: {SHOCK_RATE} /h }}\n");
        }
        let train = |parts: &Vec<usize>| match parts[..] {
            [only] => format!("c{only}"),
            _ => format!("series(c{}, c{})", parts[0], parts[1]),
        };
        let (list, need) = (self.trains.iter().map(train).collect::<Vec<_>>().join(", "), self.need);
        let group = match self.duty {
            Duty::AtLeast => format!("at_least({need}, {list})"),
            Duty::Standby => format!("standby({list}, need: {need}, switch: {SWITCH})"),
            Duty::LoadShare => format!("load_share({list}, need: {need})"),
        };
        let (last, tolerates) = (self.parts.len() - 1, if self.tolerates { TOLERANCE } else { 0.0 });
        let Self { crews, ageing, .. } = self;
        text + &format!(
            "system m = series({group}, c{last}) {{ crews: {crews}; ageing: {ageing}; tolerates: {tolerates} h }}\n"
        )
    }
}

impl Run<'_> {
    fn exponential(&mut self) -> f64 {
        -(1.0 - self.maker.random.random::<f64>()).ln()
    }

    fn start(&mut self, part: usize, age: f64) {
        let Part { scale, shape, .. } = self.system.parts[part];
        let end = scale * ((age / scale).powf(shape) + self.exponential()).powf(shape.recip());
        self.status[part] = Status::Up(age, age, end);
    }

    fn fail(&mut self, part: usize) {
        let (Status::Up(age, began, _), settings) = (self.status[part], &self.system.parts[part]) else { return };
        self.age_after_repair[part] = began + settings.q * (age - began);
        self.status[part] = match settings.repair {
            None => Status::Lost,
            Some(_) if settings.is_tested => {
                Status::HiddenUntil(((self.now / TEST_INTERVAL).floor() + 1.0) * TEST_INTERVAL)
            }
            Some(_) => Status::Queued,
        };
        self.cost += if self.now > 0.0 { 3.0 } else { 0.0 };
        if self.status[part] == Status::Queued {
            self.detect(part);
        }
    }

    fn detect(&mut self, part: usize) {
        if let Some(count) = self.system.spares.filter(|_| part < 2) {
            let arrival = self.now + LEAD_TIME * self.exponential();
            self.orders.push(arrival);
            if self.orders.len() > count {
                self.status[part] = Status::AwaitingSpare;
                return self.backlog.push(part);
            }
        }
        self.status[part] = Status::Queued;
        self.queue.push(part);
    }

    fn replace(&mut self, part: usize) {
        self.cost += 1.0;
        self.start(part, 0.0);
        if self.system.parts[part].replacement_takes_time {
            self.status[part] = Status::ReplacedAt(self.now + REPLACE_DURATION);
        }
    }

    /// Of parts that fail at one instant, those with the better priority come first.
    fn in_turn(&self, parts: impl IntoIterator<Item = usize>) -> Vec<usize> {
        let mut parts = Vec::from_iter(parts);
        parts.sort_by_key(|&part| self.system.parts[part].priority.unwrap_or(u32::MAX));
        parts
    }

    fn works(&self, train: usize) -> bool {
        !self.stuck[train] && self.system.trains[train].iter().all(|&part| matches!(self.status[part], Status::Up(..)))
    }

    fn working_trains(&self) -> usize {
        (0..self.running.len()).filter(|&train| self.works(train)).count()
    }

    fn has_outage(&self) -> bool {
        self.working_trains() < self.system.need || !matches!(self.status.last(), Some(Status::Up(..)))
    }

    /// Spares are tried. One that fails to start comes after the failure that called on it.
    fn respond(&mut self, worked: &[bool]) {
        self.dispatch_crews();
        let (system, trains) = (self.system, 0..self.running.len());
        trains.clone().for_each(|train| self.running[train] &= self.works(train));
        let repaired_first =
            trains.clone().filter(|&train| !worked[train]).chain(trains.filter(|&train| worked[train]));
        for train in repaired_first.filter(|_| system.duty == Duty::Standby) {
            if self.running.iter().filter(|&&runs| runs).count() < system.need
                && self.works(train)
                && !self.running[train]
            {
                self.running[train] = !worked[train] || self.maker.chance(SWITCH);
                if !self.running[train] {
                    self.stuck[train] = system.parts[0].repair.is_none();
                    let is_failed = !self.stuck[train] || system.trains[train].len() == 1;
                    self.in_turn(system.trains[train].clone())
                        .into_iter()
                        .filter(|_| is_failed)
                        .for_each(|part| self.fail(part));
                }
            }
        }
        self.dispatch_crews();
    }

    fn dispatch_crews(&mut self) {
        let system = self.system;
        self.queue = self.in_turn(self.queue.clone());
        while !self.queue.is_empty()
            && self.status.iter().filter(|status| matches!(status, Status::RepairedAt(_))).count() < system.crews
        {
            let part = self.queue.remove(0);
            self.status[part] = Status::RepairedAt(self.now + self.exponential() * system.parts[part].repair.unwrap());
        }
    }

    fn speed(&self, part: usize) -> f64 {
        let (system, settings) = (self.system, &self.system.parts[part]);
        let train = system.trains.iter().position(|train| train.contains(&part));
        let is_branch_down = system.ageing == "branch_up" && train.is_some_and(|train| !self.works(train));
        match (system.duty, train) {
            _ if system.ageing != "always" && self.has_outage() || is_branch_down => 0.0,
            (Duty::Standby, Some(train)) if !self.running[train] => settings.dormant,
            (Duty::LoadShare, Some(train)) if self.works(train) && self.working_trains() < system.trains.len() => {
                settings.overloaded
            }
            _ => 1.0,
        }
    }

    fn next_time_of(&self, part: usize) -> f64 {
        match self.status[part] {
            Status::Up(age, ..) if age > self.system.parts[part].replace_at - 1e-9 => self.now,
            Status::Up(age, _, end) if self.speed(part) > 0.0 => {
                self.now + (end.min(self.system.parts[part].replace_at) - age).max(0.0) / self.speed(part)
            }
            Status::HiddenUntil(time) | Status::RepairedAt(time) | Status::ReplacedAt(time) => time,
            _ => f64::INFINITY,
        }
    }

    /// The share of the mission that is downtime, the number of failures, and the cost.
    fn mission(&mut self) -> [f64; 3] {
        let (system, parts) = (self.system, 0..self.status.len());
        for part in self.in_turn(parts.clone()) {
            self.start(part, 0.0);
            if self.maker.chance(system.parts[part].probability) {
                self.fail(part);
            }
        }
        self.respond(&vec![true; system.trains.len()]);
        let (mut downtime, mut failures, mut outage_began) = (0.0, 0.0, self.has_outage().then_some(0.0));
        let (tolerated, mut is_down) =
            (if system.tolerates { TOLERANCE } else { 0.0 }, self.has_outage() && !system.tolerates);
        loop {
            let (time, part) = self
                .in_turn(parts.clone())
                .into_iter()
                .map(|part| (self.next_time_of(part), part))
                .min_by(|a, b| a.0.total_cmp(&b.0))
                .unwrap();
            let shock = if system.has_shock { self.now + self.exponential() / SHOCK_RATE } else { f64::INFINITY };
            let [arrival, renewal] =
                [&self.orders, &self.renewals].map(|times| times.iter().copied().fold(f64::INFINITY, f64::min));
            let next = time.min(shock).min(arrival).min(renewal).min(MISSION);
            if let Some(counts_from) = outage_began.map(|began| began + tolerated).filter(|&from| from < next) {
                downtime += next - counts_from.max(self.now);
                failures += f64::from(!std::mem::replace(&mut is_down, true));
            }
            if next == MISSION {
                return [downtime / MISSION, failures, self.cost];
            }
            let gains: Vec<f64> = parts.clone().map(|part| self.speed(part) * (next - self.now)).collect();
            for (status, gain) in self.status.iter_mut().zip(gains) {
                if let Status::Up(age, ..) = status {
                    *age += gain;
                }
            }
            self.now = next;
            let worked: Vec<bool> = (0..system.trains.len()).map(|train| self.works(train)).collect();
            match self.status[part] {
                _ if next == shock => self.in_turn([0, 1]).into_iter().for_each(|part| self.fail(part)),
                _ if next == arrival => {
                    self.orders.retain(|&time| time != next);
                    if !self.backlog.is_empty() {
                        let part = self.backlog.remove(0);
                        self.status[part] = Status::Queued;
                        self.queue.push(part);
                    }
                }
                _ if next == renewal => {
                    let part =
                        self.in_turn(parts.clone()).into_iter().find(|&part| self.renewals[part] == next).unwrap();
                    self.renewals[part] += system.parts[part].replace_every;
                    if let Status::Up(..) = self.status[part] {
                        self.replace(part);
                    }
                }
                Status::ReplacedAt(_) => self.start(part, 0.0),
                Status::Up(_, _, end) if system.parts[part].replace_at <= end => self.replace(part),
                Status::Up(..) => self.fail(part),
                Status::RepairedAt(_) => self.start(part, self.age_after_repair[part]),
                _ => self.detect(part),
            }
            self.respond(&worked);
            outage_began = outage_began.or(Some(next)).filter(|_| self.has_outage());
            is_down &= outage_began.is_some();
        }
    }
}

#[test]
fn the_rules_agree_with_a_naive_simulator() {
    check_seeds("naive", 0..24, 3.0, |seed, tally| {
        let maker = &mut Maker::new(seed);
        let system = &System::new(maker);
        let (parts, trains) = (system.parts.len(), system.trains.len());
        let run = |_| {
            let (status, age_after_repair) = (vec![Status::Lost; parts], vec![0.0; parts]);
            let (running, stuck) = ((0..trains).map(|train| train < system.need).collect(), vec![false; trains]);
            let (renewals, (queue, orders, backlog)) =
                (system.parts.iter().map(|part| part.replace_every).collect(), Default::default());
            Run {
                system,
                maker,
                now: 0.0,
                status,
                age_after_repair,
                queue,
                orders,
                backlog,
                renewals,
                cost: 0.0,
                running,
                stuck,
            }
            .mission()
        };
        let samples: Vec<[f64; 3]> = (0..RUNS).map(run).collect();
        for (side, measure) in ["mean_unavailability", "failures", "cost"].into_iter().enumerate() {
            let mean = samples.iter().map(|sample| sample[side]).sum::<f64>() / RUNS as f64;
            let deviation =
                samples.iter().map(|sample| (sample[side] - mean).powi(2)).sum::<f64>().sqrt() / RUNS as f64;
            let text = format!(
                "{}report a = {measure}(m, {MISSION} h)\nreport b = {measure}(m, {MISSION} h) using simulation",
                system.text()
            );
            let results = try_run(&text, &Options::default().tolerance(1e-3).max_states(500)).unwrap();
            for row in results.reports().iter().flat_map(|report| report.rows()) {
                tally.equal("naive", (mean, 4.0 * deviation), (row.value().unwrap(), 2.0 * row.error()), &text);
            }
        }
    });
}

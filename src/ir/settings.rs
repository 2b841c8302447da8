//! The settings of components, systems, common causes, stocks and fits, in one table each. The checker, the editor and
//! the test of the manual all read these tables.

use serde::{Deserialize, Serialize};

use super::quantities::Quantity;
use super::structure::{Convert, Crew, Kijima, Stock};
use super::{Distribution, Id, Placed};

/// A line `name: value` that a block may have.
pub struct Setting {
    pub name: &'static str,
    pub kind: SettingKind,
    /// The value as the editor shows it, with `|` between choices.
    pub usage: &'static str,
    pub help: &'static str,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SettingKind {
    Distribution,
    /// One number, or a list of them.
    Number(Quantity),
    /// A Kijima model with its parameter.
    Renewal,
    /// One of some words of the language.
    Word,
    /// A value that the checker has a rule of its own for.
    Other,
}

const fn setting(name: &'static str, kind: SettingKind, usage: &'static str, help: &'static str) -> Setting {
    Setting { name, kind, usage, help }
}

const LABEL: Setting =
    setting("label", SettingKind::Other, "text", "Describes it in diagrams, HTML tables and the editor.");

/// The field of a [`Component`] that holds one setting.
pub enum ComponentField<'a> {
    Distribution(&'a mut Option<Id<Distribution>>),
    Number(&'a mut Option<Placed>, Quantity),
    List(&'a mut Vec<Placed>, Quantity),
    Renewal(&'a mut Option<(Kijima, Placed)>, Quantity),
}

/// Makes [`Component`], with a field for each row, and [`COMPONENT_SETTINGS`]. A row starts in one of four ways.
macro_rules! component_settings {
    ($(
        $(distribution $distribution:ident)?
        $(number $number:ident: $quantity:ident)?
        $(list $list:ident: $item:ident)?
        $(kijima $renewal:ident: $factor:ident)?,
        $usage:literal, $help:literal;
    )*) => {
        pub static COMPONENT_SETTINGS: &[Setting] = &[$(
            $(setting(stringify!($distribution), SettingKind::Distribution, $usage, $help))?
            $(setting(stringify!($number), SettingKind::Number(Quantity::$quantity), $usage, $help))?
            $(setting(stringify!($list), SettingKind::Number(Quantity::$item), $usage, $help))?
            $(setting(stringify!($renewal), SettingKind::Renewal, $usage, $help))?
        ),*, LABEL];

        #[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
        pub struct Component<N = Placed, L = Id<Distribution>> {
            $(
                $(pub $distribution: Option<L>,)?
                $(pub $number: Option<N>,)?
                $(pub $list: Vec<N>,)?
                $(pub $renewal: Option<(Kijima, N)>,)?
            )*
            /// Set by the system that holds it, among those that the measure sees.
            pub crew: Option<Crew>,
            /// Set if a `stock` lists it.
            pub stock: Option<Stock<L>>,
        }

        // Deriving this would require `N` and `L` to have defaults.
        impl<N, L> Default for Component<N, L> {
            fn default() -> Self {
                Self { $($($distribution)? $($number)? $($list)? $($renewal)?: Default::default(),)* crew: None, stock: None }
            }
        }

        impl<N, L> Component<N, L> {
            /// The distributions that are set, each with the name of its setting.
            pub fn distributions(&self) -> impl Iterator<Item = (&'static str, &L)> {
                let fields = [$($((stringify!($distribution), &self.$distribution),)?)*];
                fields.into_iter().filter_map(|(name, field)| Some((name, field.as_ref()?)))
            }

            /// The numbers that are set, each with the name of its setting and the quantity that validates it.
            pub fn numbers(&self) -> impl Iterator<Item = (&'static str, Quantity, &N)> {
                let fields = [
                    $(
                        $((stringify!($number), Quantity::$quantity, self.$number.as_slice()),)?
                        $((stringify!($list), Quantity::$item, self.$list.as_slice()),)?
                    )*
                    $($((
                        stringify!($renewal),
                        Quantity::$factor,
                        self.$renewal.as_ref().map_or(&[][..], |(_, factor)| std::slice::from_ref(factor)),
                    ),)?)*
                ];
                fields.into_iter().flat_map(|(name, quantity, all)| all.iter().map(move |one| (name, quantity, one)))
            }
        }

        impl Component {
            /// Every field with the name of its setting, for the checker to fill in.
            pub fn fields_mut(&mut self) -> impl IntoIterator<Item = (&'static str, ComponentField<'_>)> {
                use ComponentField as Field;
                [
                    $($((stringify!($distribution), Field::Distribution(&mut self.$distribution)),)?)*
                    $($((stringify!($number), Field::Number(&mut self.$number, Quantity::$quantity)),)?)*
                    $($((stringify!($list), Field::List(&mut self.$list, Quantity::$item)),)?)*
                    $($((stringify!($renewal), Field::Renewal(&mut self.$renewal, Quantity::$factor)),)?)*
                ]
            }

            pub(super) fn convert<C: Convert>(&self, to: &mut C) -> Component<C::Number, C::BoundDistribution> {
                Component {
                    $($($distribution: self.$distribution.map(|id| to.law(id)),)?)*
                    $($($number: self.$number.map(|number| to.number(number)),)?)*
                    $($($list: self.$list.iter().map(|&number| to.number(number)).collect(),)?)*
                    $($($renewal: self.$renewal.map(|(kind, factor)| (kind, to.number(factor))),)?)*
                    crew: self.crew,
                    stock: self.stock.map(|Stock { shelf, count, lead_time }| {
                        Stock { shelf, count, lead_time: to.law(lead_time) }
                    }),
                }
            }
        }
    };
}

component_settings! {
    distribution life, "distribution", "The time to failure, or a fit.";
    distribution repair, "distribution", "The time to repair. Without it, the part stays failed.";
    number probability: Probability, "p", "The chance that it is failed from the start.";
    number age: Time, "t", "Its age at time 0.";
    number dormant: Speed, "speed", "How fast it ages as a spare: 0 is cold, and 1 is hot.";
    list overloaded: Speed, "speed",
        "How fast it ages once a partner has failed; or a list, for 1, 2, … failed partners.";
    kijima renewal: Share, "kijima1(q) | kijima2(q)", "How much of its age a repair leaves.";
    number test_every: Interval, "t", "Failures stay hidden until the next periodic test.";
    number first_test: Time, "t", "The time of the first test. By default it is `test_every`.";
    number test_duration: Time, "t", "From the start of each test, it is down for this long and does not age.";
    number replace_at: Interval, "t", "It is renewed on reaching this age.";
    number replace_every: Interval, "t", "It is renewed at each multiple of this mission time, unless it is down then.";
    distribution replace_duration, "t", "Each renewal by age or by calendar keeps it down this long.";
    number priority: Rank, "n", "A lower number goes first in the queue for a crew, and none is last.";
    number capacity: Capacity, "x", "What it delivers while it is up. Without it, it sets no limit.";
    number repair_cost: Cost, "x", "The cost of each failure.";
    number replace_cost: Cost, "x", "The cost of each renewal by age or by calendar.";
    number test_cost: Cost, "x", "The cost of each proof test.";
    number downtime_cost: CostRate, "r", "The cost per time while it is down.";
    number valid_at: Time, "t", "The one time for which its `probability` holds. A measure of other times gets a warning.";
}

use SettingKind::{Number, Other, Word};

/// Gates have the same settings.
pub static SYSTEM_SETTINGS: &[Setting] = &[
    setting("crews", Other, "n", "How many repairs go on at one time, in the order of the failures."),
    LABEL,
    setting("ageing", Word, "always | system_up | branch_up", "When the parts age."),
    setting("tolerates", SettingKind::Distribution, "t", "It counts as down only once an outage has lasted this long."),
    setting("downtime_cost", Number(Quantity::CostRate), "r", "The cost per time while it is down."),
];

pub static CAUSE_SETTINGS: &[Setting] = &[
    setting("members", Other, "parts", "The parts that the shock fails."),
    setting("rate", Number(Quantity::Rate), "r", "The rate of the shock, on top of their lives."),
    setting(
        "beta",
        Number(Quantity::Probability),
        "share",
        "The share of their equal, constant rate, or of their equal probability, that fails them all.",
    ),
    setting(
        "alpha",
        Number(Quantity::Probability),
        "[shares]",
        "Alpha factors: the shares of the events that fail 1, 2, … members.",
    ),
    setting("trigger", Other, "part", "When this part or gate fails, every working member fails with it."),
    setting("staggered", Other, "condition", "Whether the alpha factors are for staggered tests."),
    setting(
        "mgl",
        Number(Quantity::Probability),
        "[factors]",
        "Multiple Greek letters: β, γ, …, each the chance of one more member.",
    ),
];

pub static STOCK_SETTINGS: &[Setting] = &[
    setting("members", Other, "parts", "The parts whose repairs each take one item."),
    setting("count", Other, "n", "How many items are on the shelf at the start."),
    setting(
        "lead_time",
        SettingKind::Distribution,
        "t",
        "The time from a failure until the item that it orders arrives.",
    ),
];

pub static FIT_SETTINGS: &[Setting] = &[
    setting("data", Other, "name", "The lives, or the runs of repaired units."),
    setting(
        "family",
        Word,
        "weibull | weibull3 | exponential | gamma | erlang | lognormal | normal | gumbel | birnbaum_saunders | best",
        "The family of the life. `best` ranks them all.",
    ),
    setting(
        "method",
        Word,
        "maximum_likelihood | moments",
        "How the parameters are estimated, unless they have priors.",
    ),
    setting(
        "renewal",
        Word,
        "kijima1 | kijima2",
        "The rows are successive runs, and a repair leaves the share `q` of the age.",
    ),
    setting("populations", Other, "n", "The lives are a mixture of so many populations, in order of their medians."),
    setting("limited", Word, "true | false", "Only the share `share` of the units can fail at all."),
    setting("factors", Other, "x, y", "Numbers from each `row`, in which the logarithm of the time scale is linear."),
    setting("uncertainty", Word, "bootstrap", "With `bootstrap`, all that is built on the fit gets confidence bounds."),
    setting("confidence", Other, "p", "The level of the intervals in its report."),
];

//! How active groups respond to an event: they switch to spares, share loads, stop ageing, tolerate outages, and
//! trigger failures.

use super::{Driver, strike};
use crate::ir::structure::Ageing;
use crate::solve::system::{CompiledModel, Group, Leaf, Logic, Role, SystemState, value_or};

/// Lets the pending groups respond, inner ones first.
pub fn settle<'a>(driver: &mut impl Driver<'a>) {
    while let Some(place) = driver.state().pending.pop() {
        let node = &driver.model().nodes[place];
        let Some(group) = node.group else { continue };
        driver.count_work(group.members.len() + node.held.len());
        let keeps_duties = match &group.logic {
            Logic::Standby { need, switch } => !switch_over(driver, group, *need, value_or(switch, 1.0).min(1.0)),
            _ => false,
        };
        if !node.triggered.is_empty() && driver.state().is_down(group.members[0]) {
            strike(driver, node.triggered.iter().copied());
        }
        if node.tolerance.is_some() {
            tolerate_outage(driver, place);
        }
        if !keeps_duties || group.ageing != Ageing::Always || driver.state().event == 0 {
            update_speeds(driver, place, group);
        }
    }
}

/// Tries spares in order until enough are running. One that has just been repaired starts without a switch. Returns
/// whether any member has started or stopped.
fn switch_over<'a>(driver: &mut impl Driver<'a>, group: &Group, need: usize, switch: f64) -> bool {
    let mut has_changed = false;
    loop {
        let (model, state, mut running, mut spare, mut repaired) = (driver.model(), driver.state(), 0, None, None);
        for &member in &group.members {
            let block = &mut state.blocks[member];
            match (block.role, block.is_down) {
                (Role::Running, true) => (block.role, has_changed) = (Role::Idle, true),
                (Role::Running, false) => running += 1,
                (Role::Idle, false) if block.changed_in == state.event => repaired = repaired.or(Some(member)),
                (Role::Idle, false) => spare = spare.or(Some(member)),
                _ => {}
            }
        }
        let Some(next) = repaired.or(spare).filter(|_| running < need) else { return has_changed };
        has_changed = true;
        if repaired.is_some() || driver.spare_starts(next, switch) {
            let state = driver.state();
            state.blocks[next].role = Role::Running;
            model.rivals(next).for_each(|rival| state.refresh(model, rival));
        } else {
            fail_to_start(driver, driver.model().shared_spare(next).unwrap_or(next));
        }
    }
}

/// The working components of a spare fail, and are repaired as usual. One with nothing to repair is lost for good.
fn fail_to_start<'a>(driver: &mut impl Driver<'a>, spare: usize) {
    let model = driver.model();
    let parts = || model.nodes[spare].held.iter().filter_map(|&block| model.part_at(block));
    if model.part_at(spare).is_some() || parts().any(|part| model.parts[part].repair.is_some()) {
        strike(driver, parts());
    }
    let state = driver.state();
    if !state.is_down(spare) {
        state.set_down(model, spare, true);
        let has_outage = model.nodes[spare].group.is_some_and(|group| state.has_outage(model, spare, group));
        state.blocks[spare].role = if has_outage { Role::Idle } else { Role::Stuck };
    }
}

fn tolerate_outage<'a>(driver: &mut impl Driver<'a>, place: usize) {
    let (model, block) = (driver.model(), &mut driver.state().blocks[place]);
    let has_outage = block.has_outage;
    if std::mem::replace(&mut block.is_timed, has_outage) != has_outage {
        driver.time_tolerance(place, has_outage);
        if !has_outage {
            driver.state().set_down(model, place, false);
        }
    }
}

/// An outage has lasted as long as its group tolerates.
pub fn end_tolerance<'a>(driver: &mut impl Driver<'a>, group: usize) {
    let model = driver.model();
    driver.time_tolerance(group, false);
    driver.state().set_down(model, group, true);
}

/// Of all that an active group holds.
pub fn update_speeds<'a>(driver: &mut impl Driver<'a>, place: usize, group: &Group) {
    let model = driver.model();
    if group.shares_work() {
        share_work(driver.state(), model, place, group);
        group
            .members
            .iter()
            .flat_map(|&member| &model.nodes[member].held)
            .for_each(|&block| update_speed(driver, block));
    }
    if group.ageing != Ageing::Always {
        stop_ageing(driver.state(), model, place, group);
        model.nodes[place].held.iter().for_each(|&block| update_speed(driver, block));
    }
}

/// A process has no speed of ageing: it stands still, while it is up, whenever a component would.
pub fn update_speed<'a>(driver: &mut impl Driver<'a>, block: usize) {
    let (speed, is_down) = (driver.state().speed(block), driver.state().is_down(block));
    match driver.model().nodes[block].leaf {
        Some(leaf @ Leaf::Part(_)) => driver.set_speed(leaf, speed),
        Some(leaf @ Leaf::Process(_)) => driver.set_speed(leaf, f64::from(speed > 0.0 || is_down)),
        None => {}
    }
}

fn share_work(state: &mut SystemState, model: &CompiledModel<'_>, place: usize, group: &Group) {
    let (is_standby, failed) = (matches!(group.logic, Logic::Standby { .. }), state.blocks[place].failed_members);
    // A part that several members hold works if any of them does, so those at work are set last.
    for at_work in [false, true] {
        for &member in &group.members {
            if at_work != if is_standby { state.role(member) == Role::Running } else { !state.is_down(member) }
                || state.is_taken(model, member)
            {
                continue;
            }
            for &block in &model.nodes[member].held {
                let part = model.part_at(block).map(|part| &model.parts[part]);
                state.blocks[block].duty = match (is_standby, at_work) {
                    (true, false) => part.map_or(0.0, |part| part.dormant),
                    (false, true) => {
                        *part.and_then(|part| part.overloaded.iter().take(failed as usize).next_back()).unwrap_or(&1.0)
                    }
                    _ => 1.0,
                };
            }
        }
    }
}

fn stop_ageing(state: &mut SystemState, model: &CompiledModel<'_>, place: usize, group: &Group) {
    let nodes = &model.nodes;
    nodes[place].held.iter().for_each(|&block| state.blocks[block].is_stopped = false);
    for &block in nodes[place].held.iter().rev() {
        let (Some(holder), own) = (nodes[block].group, state.blocks[block]) else { continue };
        let has_outage = own.is_down || own.has_outage && nodes[block].tolerance.is_some();
        if own.is_stopped || has_outage && (block == place || group.ageing == Ageing::BranchUp) {
            holder.members.iter().for_each(|&member| state.blocks[member].is_stopped = true);
        }
    }
}

//! The questions put to the solvers, and their answers. Equal models are recognised, and so solved once.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::solve::{Answer, Question, Settings, Solved, Subject, distributed};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct SubjectId(usize);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Request {
    pub subject: SubjectId,
    pub question: Question,
}

#[derive(Default)]
pub struct Requests {
    subjects: Vec<Arc<Subject>>,
    ids: FxHashMap<Arc<Subject>, SubjectId>,
    answers: FxHashMap<Request, Solved<Answer>>,
    waiting: Vec<Request>,
    asked: FxHashSet<Request>,
}

impl Requests {
    pub fn id_of(&mut self, subject: Subject) -> SubjectId {
        *self.ids.entry(Arc::new(subject)).or_insert_with_key(|subject| {
            self.subjects.push(subject.clone());
            SubjectId(self.subjects.len() - 1)
        })
    }

    pub fn subject(&self, request: &Request) -> &Subject {
        &self.subjects[request.subject.0]
    }

    /// The answer, if it is known. If not, the request waits for [`Self::solve_waiting`].
    pub fn ask(&mut self, request: Request) -> Option<Solved<Answer>> {
        let known = self.answers.get(&request).cloned();
        if known.is_none() && self.asked.insert(request.clone()) {
            self.waiting.push(request);
        }
        known
    }

    pub fn solve_waiting(&mut self, settings: &Settings) {
        let waiting = std::mem::take(&mut self.waiting);
        self.asked.clear();
        let groups = grouped(&waiting);
        let problem = |group: &Vec<usize>| {
            (
                self.subjects[waiting[group[0]].subject.0].clone(),
                group.iter().map(|&position| waiting[position].question.clone()).collect(),
            )
        };
        settings.progress.begun.fetch_add(groups.len(), Ordering::Relaxed);
        let answers = distributed::solve_all(&Vec::from_iter(groups.iter().map(problem)), settings);
        self.answers.extend(
            groups.iter().flatten().map(|&position| waiting[position].clone()).zip(answers.into_iter().flatten()),
        );
    }

    /// Hands each subject all its questions at once, and gives the results in the order of the requests.
    pub fn by_subject<T: Send>(
        &self,
        requests: &[Request],
        work: impl Fn(&Subject, &[&Question]) -> Vec<T> + Sync,
    ) -> Vec<T> {
        let groups = grouped(requests);
        let solve_group = |group: &Vec<usize>| {
            let questions: Vec<&Question> = group.iter().map(|&position| &requests[position].question).collect();
            group
                .iter()
                .copied()
                .zip(work(&self.subjects[requests[group[0]].subject.0], &questions))
                .collect::<Vec<_>>()
        };
        let mut results: Vec<(usize, T)> = groups.par_iter().flat_map_iter(solve_group).collect();
        results.sort_by_key(|&(position, _)| position);
        results.into_iter().map(|(_, result)| result).collect()
    }
}

/// The positions of the requests about each subject.
fn grouped(requests: &[Request]) -> Vec<Vec<usize>> {
    let mut positions: Vec<usize> = (0..requests.len()).collect();
    positions.sort_by_key(|&position| requests[position].subject);
    positions.chunk_by(|&a, &b| requests[a].subject == requests[b].subject).map(<[usize]>::to_vec).collect()
}

//! Workers and the cache.

use std::collections::HashMap;
use std::sync::Mutex;

use catell::{
    Analysis, Bins, Cache, Catalog, Chunk, Chunks, Context, Executor, Field, Method, Output,
    Request, Result, Simulations, Solver, Table, Task, Theory,
};

use crate::mock::{Mock, exact, joint, values, worst};

/// A table that is known by its content, or else by its path.
#[derive(Debug)]
struct File {
    path: u128,
    seed: u64,
    revision: u64,
}

impl Table for File {
    fn name(&self) -> String {
        format!("file {}", self.path)
    }

    fn label(&self, request: &Request) -> String {
        format!("{request:?}")
    }

    fn rows(&self) -> u64 {
        300
    }

    fn fingerprint(&self, by_content: bool) -> Result<u128> {
        Ok(if by_content { self.seed.into() } else { 1000 + self.path })
    }

    fn revision(&self) -> u64 {
        self.revision
    }

    fn read(&self, requests: &[Request], _: usize, _: usize) -> Result<Chunks<'_>> {
        let sky = Mock::new(self.seed).cap(300, 0.6);
        let column = |request: &Request| match request {
            Request::Longitude => sky.0.clone(),
            Request::Latitude => sky.1.clone(),
            Request::Number(name) => Mock::new(name.parse().unwrap()).normal(300),
            Request::Selection(_) => unreachable!(),
        };
        let chunk = Chunk {
            file: self.name(),
            first_row: 0,
            columns: requests.iter().map(column).collect(),
        };
        Ok(Box::new([Ok(chunk)].into_iter()))
    }
}

/// One field for each column, each from a copy of one file at a path of its own.
fn analysis(columns: [&str; 3], seed: u64, revision: u64) -> Analysis {
    let field = |(column, path): (&str, u128)| {
        (
            format!("f{path}"),
            Field::sampled(&Catalog::from_table(File { path, seed, revision }), [column]),
        )
    };
    Analysis::new(columns.into_iter().zip(0..).map(field), Bins::from_edges(&[2, 6, 10]).unwrap())
        .unwrap()
}

struct Worker(Analysis);

impl Executor for Worker {
    fn workers(&self) -> usize {
        1
    }

    fn run(&self, tasks: Vec<Task>) -> Result<Output> {
        let outputs = tasks.iter().map(|task| self.0.execute(&Task::from_bytes(&task.to_bytes())?));
        outputs.reduce(|all, next| all?.merge(next?)).unwrap()
    }
}

#[derive(Default)]
struct Entries(Mutex<HashMap<u128, Vec<u8>>>);

impl Cache for Entries {
    fn get(&self, key: u128) -> Option<Vec<u8>> {
        self.0.lock().unwrap().get(&key).cloned()
    }

    fn put(&self, key: u128, bytes: &[u8]) -> Result<()> {
        self.0.lock().unwrap().insert(key, bytes.into());
        Ok(())
    }
}

/// By content the first two columns are one input, and by path they are two.
const COLUMNS: [&str; 3] = ["1", "1", "2"];

#[test]
fn a_worker_numbers_columns_as_a_client_with_a_cache_does() {
    let (theory, worker) = (Theory::default(), Worker(analysis(COLUMNS, 0, 0)));
    for method in [Method::NarrowKernel, exact(Solver::Probe, |options| options.tolerance = 0.2)] {
        let (entries, options) = (Entries::default(), Simulations::new(10));
        let context = Context::default().cache(&entries).executor(&worker);
        let got =
            analysis(COLUMNS, 0, 0).simulate_in(&context, method, &theory, &options, None).unwrap();
        let alone = Entries::default();
        let want = analysis(COLUMNS, 0, 0)
            .simulate_in(&Context::default().cache(&alone), method, &theory, &options, None)
            .unwrap();
        assert_eq!(values(&got.results), values(&want.results));
        assert_eq!(got.bandpowers, want.bandpowers);
        assert!(worst(&joint(&got.results), &joint(&want.results)) < 1e-12);
    }
}

#[test]
fn a_worker_with_other_columns_or_rows_refuses() {
    for other in [analysis(["1", "2", "1"], 0, 0), analysis(COLUMNS, 1, 0)] {
        let worker = Worker(other);
        let got = analysis(COLUMNS, 0, 0).run_in(
            &Context::default().executor(&worker),
            Method::None,
            &Theory::default(),
        );
        assert!(got.unwrap_err().to_string().contains("differ from the client's"));
    }
}

#[test]
fn a_new_reader_outdates_the_cache_but_not_the_realisations() {
    let (cache, archive) = (Entries::default(), Entries::default());
    let counts = |revision| {
        let context = Context::default().cache(&cache);
        analysis(COLUMNS, 0, revision)
            .simulate_in(
                &context,
                Method::None,
                &Theory::default(),
                &Simulations::new(10),
                Some(&archive),
            )
            .unwrap();
        [&cache, &archive].map(|entries| entries.0.lock().unwrap().len())
    };
    let [entries, _] = counts(0);
    assert_eq!([counts(0), counts(1)], [[entries, 1], [2 * entries, 1]]);
}

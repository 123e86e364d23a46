//! Ten sources, for the unit tests of stages.

use std::f64::consts::PI;

use super::{PassOptions, Pending, Requests, RowExpr, RowSet, RowSetId, RowShape, pass};

pub const COUNT: usize = 10;

pub struct TenSources {
    pub set: RowSet,
    lon: [f64; COUNT],
    lat: [f64; COUNT],
}

impl TenSources {
    pub fn new() -> Self {
        let lon = std::array::from_fn(|i| 137.5 * i as f64 % 360.0);
        let lat = std::array::from_fn(|i| 11.0 * i as f64 - 30.0);
        let id = RowSetId {
            index: 0,
            key: 1,
            nside: None,
            shape: RowShape::Points,
            is_sparse: false,
            band_limit: usize::MAX,
        };
        let mut set = RowSet::new(id, "ten sources".into(), COUNT as u64, 1e-11);
        set.set_positions([lon.to_vec().into(), lat.to_vec().into()], id.key);
        Self { set, lon, lat }
    }

    /// A scalar on the sources.
    pub fn column(&self, value: impl Fn(usize) -> f64) -> RowExpr {
        RowExpr::given(self.set.id, 0, vec![(0..COUNT).map(value).collect()])
    }

    /// What a stage gives after one pass.
    pub fn get<T: 'static>(&self, request: impl FnOnce(&mut Requests) -> Pending<T>) -> T {
        let mut requests = Requests::default();
        let pending = request(&mut requests);
        pending.get(&pass(&self.set, &requests, PassOptions::default()).unwrap())
    }

    /// Σ_{i≠j} f(i, j, P_ℓ(cos θ_ij)/4π), where the last argument takes ℓ.
    pub fn over_pairs(&self, f: impl Fn(usize, usize, &dyn Fn(usize) -> f64) -> f64) -> f64 {
        let pairs = ndarray::indices((COUNT, COUNT)).into_iter().filter(|(i, j)| i != j);
        let term = |(i, j): (usize, usize)| {
            let [a, b, across] =
                [self.lat[i], self.lat[j], self.lon[i] - self.lon[j]].map(f64::to_radians);
            let mu = a.sin() * b.sin() + a.cos() * b.cos() * across.cos();
            f(i, j, &|ell| legendre(ell, mu) / (4.0 * PI))
        };
        pairs.map(term).sum()
    }
}

/// The census of sources at these longitudes and latitudes.
pub fn census_of(points: &[[f64; 2]]) -> std::sync::Arc<super::Census> {
    let id = TenSources::new().set.id;
    let mut set = RowSet::new(id, "sources".into(), points.len() as u64, 1e-5);
    set.set_positions(
        [0, 1].map(|axis| Vec::from_iter(points.iter().map(|p| p[axis])).into()),
        id.key,
    );
    let mut requests = Requests::default();
    let census = requests.census(&RowExpr::unit(id, 0, 0));
    census.get(&pass(&set, &requests, PassOptions::default()).unwrap())
}

fn legendre(ell: usize, mu: f64) -> f64 {
    let step = |[before, now]: [f64; 2], n: usize| {
        [now, ((2 * n + 1) as f64 * mu * now - n as f64 * before) / (n + 1) as f64]
    };
    (0..ell).fold([0.0, 1.0], step)[1]
}

#[track_caller]
pub fn assert_close(got: f64, want: f64) {
    assert!((got - want).abs() < 1e-9 * want.abs().max(1.0), "{got} is not {want}");
}

//! SACC files, as version 2 of the `sacc` package's FITS layout.

use std::collections::HashSet;
use std::io::{self, Write};

use super::hdu::{Cards, Data, ascii, write_table};
use super::{FORMAT_VERSION, Value, ensure};

/// A field that spectra refer to.
#[derive(Clone, Debug, PartialEq)]
pub struct Tracer {
    /// Its name.
    pub name: String,
    /// What it measures, like `galaxy_shear`, or `generic`.
    pub quantity: String,
    /// What else is known of it.
    pub kind: TracerKind,
}

/// The class of a tracer.
#[derive(Clone, Debug, PartialEq)]
pub enum TracerKind {
    /// Only a name.
    Misc,
    /// Sources with a redshift distribution.
    Nz {
        /// Redshifts.
        z: Vec<f64>,
        /// The distribution at each.
        nz: Vec<f64>,
    },
    /// A map.
    Map {
        /// Its spin.
        spin: usize,
        /// Its unit.
        unit: String,
        /// Its beam, from ℓ = 0.
        beam: Vec<f64>,
    },
}

/// The bandpower windows of one spectrum.
#[derive(Clone, Debug, PartialEq)]
pub struct Window {
    /// The number of bins.
    pub bins: usize,
    /// Bin after bin, the weight of each ℓ from 0.
    pub weights: Vec<f64>,
}

/// One bandpower.
#[derive(Clone, Debug, PartialEq)]
pub struct DataPoint {
    /// Its type, like `cl_ee` or `galaxy_shear_cl_ee`.
    pub data_type: String,
    /// Its two tracers, as indices into [`Sacc::tracers`].
    pub tracers: [usize; 2],
    /// Its effective ℓ.
    pub ell: f64,
    /// Its value.
    pub value: f64,
    /// Its index into [`Sacc::windows`], and its bin in that window. All points of a type
    /// have one, or none has.
    pub window: Option<(usize, usize)>,
}

/// The contents of a SACC file.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Sacc {
    /// The tracers.
    pub tracers: Vec<Tracer>,
    /// The data vector.
    pub points: Vec<DataPoint>,
    /// The windows that points refer to.
    pub windows: Vec<Window>,
    /// The covariance of the points in their order, row after row.
    pub covariance: Option<Vec<f64>>,
    /// Keys and values. `catell_format` is added.
    pub metadata: Vec<(String, Value)>,
}

fn keys<'a>(kind: &str, class: &str, name: impl Into<Value>) -> Vec<(&'a str, Value)> {
    vec![("SACCTYPE", kind.into()), ("SACCCLSS", class.into()), ("SACCNAME", name.into())]
}

fn ells<'a>(count: usize) -> Data<'a> {
    Data::Integers((0..count as i64).collect())
}

impl Sacc {
    /// Writes the file.
    pub fn write(&self, mut out: impl Write) -> io::Result<()> {
        let out = &mut out;
        self.check()?;
        Cards::primary().with("SACCFVER", 2).write(out)?;
        self.tracers.iter().try_for_each(|tracer| tracer.write(out))?;
        for (id, Window { bins, weights }) in self.windows.iter().enumerate() {
            let count = weights.len() / bins;
            let by_ell = (0..weights.len()).map(|i| weights[i % bins * count + i / bins]).collect();
            let columns = [("values", ells(count)), ("weight", Data::Vectors(*bins, by_ell))];
            // An id written as text would load without error, and lose the windows.
            write_table(out, &columns, &keys("window", "Bandpower", id))?;
        }
        let mut seen = HashSet::new();
        for point in self.points.iter().filter(|point| seen.insert(&point.data_type)) {
            self.write_points(out, &point.data_type)?;
        }
        if let Some(covariance) = &self.covariance {
            let size = self.points.len();
            let keys = [keys("covariance", "full", "cov"), vec![("SIZE", size.into())]].concat();
            write_table(out, &[("row", Data::Vectors(size, covariance.into()))], &keys)?;
        }
        let mut columns = vec![("catell_format", Data::Integers(vec![FORMAT_VERSION]))];
        for (key, value) in &self.metadata {
            ensure(columns.iter().all(|(other, _)| other != key), || {
                format!("the metadata key {key:?} is taken")
            })?;
            columns.push((
                key,
                match value {
                    Value::Text(text) => Data::Texts(vec![ascii(text)]),
                    Value::Integer(integer) => Data::Integers(vec![*integer]),
                    Value::Float(number) => Data::Floats(vec![*number].into()),
                    Value::Boolean(truth) => Data::Booleans(vec![*truth]),
                },
            ));
        }
        write_table(out, &columns, &keys("metadata", "metadata", "metadata"))
    }

    fn check(&self) -> io::Result<()> {
        let mut names = HashSet::new();
        for Tracer { name, .. } in &self.tracers {
            ensure(!name.is_empty() && names.insert(ascii(name)), || {
                format!("the tracer name {name:?} is empty or taken")
            })?;
        }
        for Window { bins, weights } in &self.windows {
            ensure(!weights.is_empty() && weights.len().is_multiple_of(*bins), || {
                format!("a window has {} weights for {bins} bins", weights.len())
            })?;
        }
        for (i, point) in self.points.iter().enumerate() {
            let has_bin =
                |(id, bin): (usize, usize)| self.windows.get(id).is_some_and(|w| bin < w.bins);
            let has_tracers = point.tracers.iter().all(|&t| t < self.tracers.len());
            ensure(has_tracers && point.window.is_none_or(has_bin), || {
                format!("data point {i} refers to a tracer or window that is not there")
            })?;
        }
        let size = self.points.len();
        ensure(self.covariance.as_ref().is_none_or(|c| size > 0 && c.len() == size * size), || {
            format!("the covariance is not {size} × {size}")
        })
    }

    fn write_points(&self, out: &mut impl Write, data_type: &str) -> io::Result<()> {
        let (order, points): (Vec<i64>, Vec<&DataPoint>) =
            (0..).zip(&self.points).filter(|(_, point)| point.data_type == data_type).unzip();
        let tracer = |i: usize| {
            Data::Texts(points.iter().map(|p| ascii(&self.tracers[p.tracers[i]].name)).collect())
        };
        let mut columns = vec![
            ("tracer_0", tracer(0)),
            ("tracer_1", tracer(1)),
            ("value", Data::Floats(points.iter().map(|point| point.value).collect())),
            ("ell", Data::Floats(points.iter().map(|point| point.ell).collect())),
        ];
        let windows = points.iter().filter_map(|point| point.window);
        let (ids, bins): (Vec<_>, Vec<_>) =
            windows.map(|(id, bin)| (id as i64, bin as i64)).unzip();
        if !ids.is_empty() {
            columns.extend([("window", Data::Integers(ids)), ("window_ind", Data::Integers(bins))]);
        }
        columns.push(("sacc_ordering", Data::Integers(order)));
        let keys =
            [("SACCTYPE", "data".into()), ("SACCNAME", data_type.into()), ("NTRACER", 2.into())];
        write_table(out, &columns, &keys)
    }
}

impl Tracer {
    fn write(&self, out: &mut impl Write) -> io::Result<()> {
        let (name, quantity) = (self.name.as_str(), self.quantity.as_str());
        let keys =
            |class| [keys("tracer", class, name), vec![("SACCQTTY", quantity.into())]].concat();
        match &self.kind {
            TracerKind::Misc => {
                let text = |text| Data::Texts(vec![ascii(text)]);
                write_table(
                    out,
                    &[("name", text(name)), ("quantity", text(quantity))],
                    &keys("Misc"),
                )
            }
            TracerKind::Nz { z, nz } => write_table(
                out,
                &[("z", Data::Floats(z.into())), ("nz", Data::Floats(nz.into()))],
                &keys("NZ"),
            ),
            TracerKind::Map { spin, unit, beam } => {
                let more = vec![("SPIN", (*spin).into()), ("MAP_UNIT", unit.as_str().into())];
                let columns = [("ell", ells(beam.len())), ("beam", Data::Floats(beam.into()))];
                write_table(out, &columns, &[keys("Map"), more].concat())
            }
        }
    }
}

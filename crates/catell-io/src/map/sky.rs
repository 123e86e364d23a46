//! Map files as the maps of an analysis.

use std::path::Path;

use catell::{Frame, SkyMap};

use super::{MapFile, MapInfo, MapOptions, sink};
use crate::error::{Result, bad, in_file};

/// From this nside on, a file that lists only some pixels takes memory only for those.
const SPARSE_NSIDE: usize = 4096;

/// Reads columns of a map, each named after the file. `frame` is for a file that declares none.
/// A map that would take more than `memory` bytes is refused.
pub fn read_sky_maps(
    path: impl AsRef<Path>,
    options: &MapOptions,
    frame: Option<Frame>,
    memory: Option<u64>,
) -> Result<(MapInfo, Vec<SkyMap>)> {
    let path = path.as_ref();
    in_file(path, || {
        let file = MapFile::open(path, options, frame)?;
        let frame = file.info.frame.or(frame);
        let maps = read(&file, memory)?.into_iter().zip(&file.picked).map(|(map, picked)| {
            let map = map.read_from(Some(picked.name.clone()), picked.polarisation());
            frame.into_iter().fold(map.named(path.display().to_string()), SkyMap::frame)
        });
        let maps = maps.collect();
        Ok((file.info, maps))
    })
}

fn read(file: &MapFile, memory: Option<u64>) -> Result<Vec<SkyMap>> {
    let (info, nside) = (&file.info, file.info.nside);
    if info.sparse && nside >= SPARSE_NSIDE && nside.is_power_of_two() {
        let mut sky = sink::Sparse::new(info, file.count(), memory)?;
        file.read(&mut sky)?;
        return Ok(sky.columns.into_iter().map(SkyMap::sparse).collect());
    }
    let bytes = (96 * nside * nside * file.count()) as u64;
    if let Some(limit) = memory.filter(|&limit| bytes > limit) {
        let [bytes, limit] = [bytes, limit].map(|bytes| bytes as f64 / 1e9);
        return Err(bad!(
            "a map of nside {nside} needs {bytes:.2} GB, past the memory limit of {limit:.2} GB; degrade it, or use a larger machine"
        ));
    }
    let mut sky = sink::Whole::new(info, file.count())?;
    file.read(&mut sky)?;
    sky.columns.into_iter().map(|values| SkyMap::new(values).map_err(|e| bad!("{e}"))).collect()
}

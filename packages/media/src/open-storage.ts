import { mkdir, rename, rm, writeFile } from 'node:fs/promises'
import { dirname, join, resolve } from 'node:path'
import type { Http } from '@skyweir/network'
import type { Settings } from '@skyweir/runtime'
import { bucket } from './s3.ts'
import type { Storage } from './storage.ts'

/**
 * Needed even with `HYDRATE_BLOBS` off, since blobs that were stored earlier must still be removed when
 * dropped.
 */
export function openStorage(settings: Settings, http: Http): Storage {
  const { BLOB_STORAGE_TYPE, BLOB_STORAGE_PATH, DATA_DIR } = settings
  const local = folder(resolve(BLOB_STORAGE_PATH ?? join(DATA_DIR, 'blobs')))
  const remote = bucket(settings, http)
  return {
    ...(BLOB_STORAGE_TYPE === 's3' ? remote : local),
    remove: (location) => (location.startsWith('s3://') ? remote : local).remove(location),
  }
}

function folder(root: string): Storage {
  return {
    locate: (key) => join(root, key),
    async put(location, bytes) {
      await mkdir(dirname(location), { recursive: true, mode: 0o700 })
      await writeFile(`${location}.part`, bytes, { mode: 0o600, flush: true })
      await rename(`${location}.part`, location)
    },
    async remove(location) {
      for (const path of [location, `${location}.part`]) await rm(path, { force: true })
    },
  }
}

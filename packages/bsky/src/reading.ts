import type { Database } from '@skyweir/db'
import type { FetchMissing } from './miss.ts'

export interface Viewer {
  id: number
  did: string
}

/** The operator's settings that views need. */
export interface Site {
  /** The base URLs of images and of videos, with no trailing slash. */
  imageUrl: string
  videoUrl: string
  /** The accounts whose verifications count. */
  verifiers: string[]
}

/** The DIDs of the labelers that a request accepts, each with whether it has the `redact` parameter. */
export type Labelers = Map<string, boolean>

/** What every read is given: the database, the viewer, and the request's labelers. */
export interface Reading {
  db: Database
  viewer: Viewer | undefined
  site: Site
  /** Undefined means the defaults, all of which redact. */
  labelers: Labelers | undefined
  /**
   * Without this, a read uses only what is stored. After a fetch, `db` may change from a replica to the
   * primary.
   */
  fetchMissing?: FetchMissing
}

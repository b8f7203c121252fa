import type { Database } from '@skyweir/db'
import type { FetchMissing } from './miss.ts'

export interface Viewer {
  id: number
  did: string
}

/** What views take from the operator. */
export interface Site {
  /** Each is followed by a path. */
  imageUrl: string
  videoUrl: string
  /** The accounts whose verifications count. */
  verifiers: string[]
}

/** The labelers that a request accepts, each with whether it is to redact. */
export type Labelers = Map<string, boolean>

/** Who is reading, and from where. */
export interface Reading {
  db: Database
  viewer: Viewer | undefined
  site: Site
  /** Undefined means the defaults, all of which redact. */
  labelers: Labelers | undefined
  /** Without it, a read has only what is stored. Once it has fetched something, `db` may be another. */
  fetchMissing?: FetchMissing
}

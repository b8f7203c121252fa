import type { Miss } from '@skyweir/bsky'
import type { Ingest } from '@skyweir/indexer'
import { isMap } from '@skyweir/protocol'
import type { ProvenWriter } from '../proven-writer.ts'
import type { Asking, Proven } from '../repo-reader.ts'
import type { Strangers } from './strangers.ts'

/**
 * A miss counts as one reference away from an indexed record, like the post that a like points at. See
 * `HYDRATE_DEPTH`.
 */
export const DEPTH = 1

/** What the functions that fetch each kind of miss share. */
export interface MissContext {
  ingest: Ingest
  asking: Asking
  strangers: Strangers
  writer: ProvenWriter
  /**
   * Starts fetching what the caller is sure to miss next. Resolves to true if the index may now have more.
   */
  prefetch(misses: Miss[]): Promise<boolean>
}

export type MissOf<Kind extends Miss['kind']> = Extract<Miss, { kind: Kind }>

/** Stores those of the proven records that exist, and their account's identity. False if none exists. */
export async function storeFound(
  { strangers, writer }: Pick<MissContext, 'strangers' | 'writer'>,
  did: string,
  proven: Proven[],
): Promise<boolean> {
  const found = proven.filter(({ content }) => content)
  if (found.length === 0) return false
  await strangers.adopt(did)
  await writer.write(did, found, DEPTH)
  return true
}

/** Reads a nested field of a record that has not been validated. */
export function fieldOf(record: unknown, ...path: string[]): unknown {
  return path.reduce((value, key) => (isMap(value) ? value[key] : undefined), record)
}

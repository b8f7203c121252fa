import type { Miss } from '@skyweir/bsky'
import type { Ingest } from '@skyweir/indexer'
import { isMap } from '@skyweir/protocol'
import type { ProvenWriter } from '../proven-writer.ts'
import type { Asking, Proven } from '../repo-reader.ts'
import type { Strangers } from './strangers.ts'

/** What a caller missed lies one reference from what is indexed, as a liked post does. */
export const DEPTH = 1

/** What the fetch of each kind of miss works with. */
export interface Errand {
  ingest: Ingest
  asking: Asking
  strangers: Strangers
  writer: ProvenWriter
  /** Starts on what the caller is sure to miss next. The result says whether any of it was stored. */
  prefetch(misses: Miss[]): Promise<boolean>
}

export type MissOf<Kind extends Miss['kind']> = Extract<Miss, { kind: Kind }>

/** Stores records, and with them their account. False if there were none. */
export async function keep(
  { strangers, writer }: Pick<Errand, 'strangers' | 'writer'>,
  did: string,
  proven: Proven[],
): Promise<boolean> {
  const found = proven.filter(({ content }) => content)
  if (found.length === 0) return false
  await strangers.adopt(did)
  await writer.write(did, found, DEPTH)
  return true
}

/** A field of a record that may be of any shape. */
export function fieldOf(record: unknown, ...path: string[]): unknown {
  return path.reduce((value, key) => (isMap(value) ? value[key] : undefined), record)
}

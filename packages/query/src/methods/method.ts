import { type Call, defineMethod } from '@skyweir/bsky/xrpc'
import type { Database } from '@skyweir/db'
import type { Collection } from '@skyweir/store'
import type { Backlinks } from '../backlinks.ts'

export interface QueryCall extends Call {
  /** The pool for statements that callers shape, which may be slow. */
  queries: Database
  backlinks: Backlinks
  builtIn: ReadonlyMap<string, Collection>
}

export const queryMethod = defineMethod<QueryCall>('public')

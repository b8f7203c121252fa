import { builtInId, FIRST_INTERNED_ID } from '@skyweir/db'
import type { Collection } from '../collection.ts'

/** How a collection is counted and what is kept of its past, by its id. */
export type Declared = (collection: number) => Pick<Collection, 'counters' | 'history'>

const UNDECLARED = { counters: {} }

/**
 * The result throws for a collection that a newer Skyweir has made built-in, as during a rolling upgrade. This process
 * does not know that collection's edges and counters, so any write to it would leave them wrong.
 */
export function declaredById(builtIn: Iterable<Collection>): Declared {
  const byId = new Map([...builtIn].map((collection) => [builtInId(collection.nsid), collection]))
  return (id) => {
    const declared = id < FIRST_INTERNED_ID ? byId.get(id) : UNDECLARED
    if (!declared) throw new Error(`collection ${id} is built in to a newer Skyweir. Upgrade this one`)
    return declared
  }
}

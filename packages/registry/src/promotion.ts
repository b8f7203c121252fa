// Promoting a collection: making one that may already have stored records a built-in one.
//
// 1. `claimBuiltInIds` gives the NSID its built-in id, renames the former id's row, and queues a job in `reindex`.
// 2. From then on, a write first moves its own record to the built-in id, so nothing is added under the former one.
// 3. Each page of the job moves its records and tombstones, and gives the records their edges and counters.
// 4. `finishPromotion` removes the former id.
import { builtInId, type Database, FIRST_INTERNED_ID, lock, MOVING } from '@skyweir/db'
import { OperatorError } from '@skyweir/runtime'
import type { Collection, FormerIds } from '@skyweir/store'
import { sql } from 'kysely'
import { queueReindexing } from './tables.ts'

/** Makes the table `collection` agree with the built-in ids. Many processes may call it at once. */
export async function claimBuiltInIds(db: Database, builtIn: Collection[]): Promise<FormerIds> {
  // Another process may intern one of these NSIDs meanwhile. The next round then promotes it.
  for (;;) {
    const ids = await readIds(db, builtIn)
    if (builtIn.every(({ nsid }) => ids.get(nsid) === builtInId(nsid))) {
      const moving = builtIn.filter(({ nsid }) => ids.has(nsid + MOVING))
      return new Map(moving.map(({ nsid }) => [builtInId(nsid), ids.get(nsid + MOVING) as number]))
    }
    await db.transaction().execute(async (tx) => {
      // Waits for every write that may be using a former id.
      await lock('lexicons').execute(tx)
      const ids = await readIds(tx, builtIn)
      for (const collection of builtIn) await claimId(tx, collection, ids.get(collection.nsid))
    })
  }
}

async function readIds(db: Database, builtIn: Collection[]): Promise<Map<string, number>> {
  const names = builtIn.flatMap(({ nsid }) => [nsid, nsid + MOVING])
  const { rows } = await sql<{ nsid: string; id: number }>`
    select nsid, id from collection where nsid = any(${names})
  `.execute(db)
  return new Map(rows.map(({ nsid, id }) => [nsid, id]))
}

async function claimId(tx: Database, { nsid, edgeTo }: Collection, storedId: number | undefined) {
  const id = builtInId(nsid)
  if (storedId === id) return
  const rival = await tx.selectFrom('collection').select('nsid').where('id', '=', id).executeTakeFirst()
  if (rival || (storedId !== undefined && storedId < FIRST_INTERNED_ID)) {
    const found = rival ? `that id is ${rival.nsid}` : `it has the id ${storedId}`
    throw new OperatorError(
      `${nsid} is built in with the id ${id}, and in this database ${found}. Use the Skyweir that wrote the database.`,
    )
  }
  if (storedId !== undefined) {
    await sql`update collection set nsid = ${nsid + MOVING} where id = ${storedId}`.execute(tx)
    // The new version also makes other processes drop the former id from their caches.
    await queueReindexing(tx, [nsid])
    // Indexed fields are declared by NSID, so their indexes follow the id. A collection of edges can have none.
    if (edgeTo) await sql`delete from indexed_fields where nsid = ${nsid}`.execute(tx)
  }
  await sql`insert into collection (id, nsid) values (${id}, ${nsid}) on conflict do nothing`.execute(tx)
}

/** For when the former id holds nothing. The new version tells writers that they can stop looking there. */
export async function finishPromotion(tx: Database, formerId: number): Promise<void> {
  await sql`
    with ids as (delete from collection where id = ${formerId}),
    cursors as (delete from pruning where collection = ${formerId})
    update registry set version = version + 1
  `.execute(tx)
}

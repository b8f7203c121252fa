// SQL for whether an account or a record may be given out. An actor's `labelled` flag spares nearly every lookup.
import { nsidOf } from '@skyweir/db'
import { type RawBuilder, sql } from 'kysely'

/** Over a row of `actor`. */
export function isTakenDown(path: RawBuilder<unknown> = sql`null`): RawBuilder<boolean> {
  return sql`case when labelled then is_taken_down(did, ${path}) else false end`
}

/** Whether the record at `actor` and `rkey` of a relation may be given out. Null for an account that is unknown. */
export function isShown(relation: string, collection: RawBuilder<unknown>): RawBuilder<boolean> {
  const path = sql`${nsidOf(collection)} || '/' || ${sql.ref(`${relation}.rkey`)}`
  return sql`(select active and not ${isTakenDown(path)} from actor where id = ${sql.ref(`${relation}.actor`)})`
}

// SQL for whether an account or a record may be served. Takedowns are looked up only if `actor.labelled` is set.
import { nsidOf } from '@skyweir/db'
import { type RawBuilder, sql } from 'kysely'

/** For a query over `actor`: whether the account, or its record at `path`, is taken down. */
export function isTakenDown(path: RawBuilder<unknown> = sql`null`): RawBuilder<boolean> {
  return sql`case when labelled then is_taken_down(did, ${path}) else false end`
}

/** Whether the record that a relation's `actor` and `rkey` name may be served. Null if the account is unknown. */
export function isShown(relation: string, collection: RawBuilder<unknown>): RawBuilder<boolean> {
  const path = sql`${nsidOf(collection)} || '/' || ${sql.ref(`${relation}.rkey`)}`
  return sql`(select active and not ${isTakenDown(path)} from actor where id = ${sql.ref(`${relation}.actor`)})`
}

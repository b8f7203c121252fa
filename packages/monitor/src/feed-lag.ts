// How far each webhook and consumer is behind the change log. Lag is the age of the oldest change that it has
// not yet handled, so a reader that has handled everything has no lag, however long the log has been quiet.
import type { Database } from '@skyweir/db'
import { sql } from 'kysely'

export interface FeedLag {
  kind: 'webhook' | 'consumer'
  /** A webhook's id, or a consumer's name. */
  name: string
  lagSeconds: number
  paused: boolean
}

const timeOf = (microseconds: string) =>
  sql.raw(`(timestamptz 'epoch' + ${microseconds} * interval '1 microsecond')`)

export async function readFeedLags(db: Database): Promise<FeedLag[]> {
  // A row of the log holds several changes, one microsecond apart, and a webhook's cursor may point inside a
  // row. A reader whose next change has been pruned is at least as far behind as the last pruned change. That
  // does not apply to a webhook's cursor of 0, which means "from the oldest change that is kept".
  const { rows } = await sql<FeedLag>`
    with pruned as (select id, time_us, ${timeOf('time_us')} as at from change_log_pruned), feed as (
      select 'webhook' as kind, w.id as name, paused, least(
        (select at from pruned where w.cursor between 1 and time_us - 1),
        (select logged_at from change_log where logged_at > ${timeOf('w.cursor')} and count > 0 order by logged_at limit 1),
        (select logged_at from (
          select logged_at, count from change_log where logged_at <= ${timeOf('w.cursor')} order by logged_at desc limit 1
        ) begun where logged_at + (count - 1) * interval '1 microsecond' > ${timeOf('w.cursor')})
      ) as oldest from webhook w
      union all
      select 'consumer', name, false, least(
        (select at from pruned where id > log_id),
        (select logged_at from change_log where id > log_id and count > 0 order by id limit 1)
      ) from (select name, min(log_id) as log_id from consumer group by name) slowest
    )
    select kind, name, greatest(extract(epoch from now() - oldest), 0)::float8 as "lagSeconds", paused
    from feed order by kind desc, name
  `.execute(db)
  return rows
}

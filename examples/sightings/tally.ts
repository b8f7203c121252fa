// A view of your own: how many of each species have been seen, kept in SQLite. docs/consumers.md says how to run it.
import { DatabaseSync } from 'node:sqlite'
import { consumer, FellBehind, startOver } from 'skyweir'

const name = 'sightings'
const view = new DatabaseSync(process.argv[2] ?? 'sightings.db', { timeout: 10_000 })
// One row for each record, and not a running sum: so a change that comes twice does no harm.
view.exec(`pragma journal_mode = wal;
  create table if not exists sighting (uri text primary key, species text not null, count integer not null)`)
const put = view.prepare('insert or replace into sighting values (?, ?, ?)')
const remove = view.prepare('delete from sighting where uri = ?')
const tally = view.prepare(
  'select species, sum(count) as seen from sighting group by 1 order by 2 desc, 1 limit 10',
)

let shown = ''
setInterval(() => {
  const line = JSON.stringify(Object.fromEntries(tally.all().map(({ species, seen }) => [species, seen])))
  if (line !== shown) console.log(line)
  shown = line
}, 500).unref()

const stopping = new AbortController()
process.once('SIGINT', () => stopping.abort()).once('SIGTERM', () => stopping.abort())

while (!stopping.signal.aborted) {
  try {
    for await (const change of consumer({
      name,
      collections: ['com.example.sighting'],
      signal: stopping.signal,
    })) {
      const { species, count } = change.action === 'put' && !change.invalid ? change.record : {}
      if (typeof species === 'string' && typeof count === 'number') put.run(change.uri, species, count)
      else remove.run(change.uri)
      change.ack()
    }
  } catch (error) {
    if (!(error instanceof FellBehind)) throw error
    // What was deleted meanwhile can no longer be told, so the view is made afresh.
    view.exec('delete from sighting')
    await startOver({ name })
  }
}

import { Network, serve } from '@skyweir/sandbox'
import { createDatabase } from '../support/postgres.ts'
import { skyweir } from '../support/process.ts'
import { settingsFor } from '../support/servers.ts'
import { until } from '../support/until.ts'
import { AN_HOUR, peakMb } from './measure.ts'

const FRAMES = 600
const RECORD_BYTES = 900_000

/** The worst backlog for memory: twice what the stream may hold, in records near the protocol's size limit. */
export async function runBacklog(servers) {
  const network = new Network({ seed: 'backlog' })
  const account = network.createAccount()
  for (let i = 0; i < FRAMES; i++)
    network.create(account, 'com.example.large', { text: 'x'.repeat(RECORD_BYTES) })
  await using sandbox = await serve(network)
  await using database = await createDatabase(servers.databaseUrl)
  const env = settingsFor(sandbox, servers, database)

  await using reader = skyweir(['reader'], env)
  const url = await reader.url()
  await until('the reader pauses', async () =>
    /reader_paused\S+ 1/.test(await (await fetch(`${url}/metrics`)).text()),
  )
  await using worker = skyweir(['worker'], env)
  const committed = async () => (await database.query('select committed from source'))[0].committed === FRAMES
  await until('all is committed', committed, AN_HOUR)
  return { megabytes: (FRAMES * RECORD_BYTES) / 1e6, reader: peakMb(reader.pid), worker: peakMb(worker.pid) }
}

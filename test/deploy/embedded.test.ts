import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { Network, serve, Traffic } from '@skyweir/sandbox'
import { expect, test } from 'vitest'
import { temporaryFolder } from '../support/folder.ts'
import { modelOf, snapshotOf } from '../support/model.ts'
import { connect } from '../support/postgres.ts'
import { skyweir } from '../support/process.ts'
import { until } from '../support/until.ts'

test('an embedded server that dies is started again, and one that cannot be ends the process with a failure', async () => {
  using folder = temporaryFolder()
  const network = new Network({ seed: 'embedded' })
  const traffic = new Traffic(network, 5)
  await using sandbox = await serve(network)
  await using running = skyweir([], { ...sandbox.settings, READER_LEASE_MS: '500' }, folder.path)
  await running.url()
  const index = join(folder.path, 'data/index')
  const servers = () => JSON.parse(readFileSync(join(index, 'servers.json'), 'utf8'))
  await using postgres = connect(servers().databaseUrl)
  async function indexesMore() {
    for (let i = 0; i < 30; i++) traffic.step()
    await until(
      'it is committed',
      async () => (await postgres.query('select committed from source'))[0].committed === network.log.lastSeq,
    )
  }

  await indexesMore()
  for (const kind of ['postgres', 'redis']) process.kill(servers()[kind].pid, 'SIGKILL')
  await indexesMore()
  expect(await snapshotOf(postgres.query)).toEqual(await modelOf(network.log.frames))
  expect(running.stderr).toMatch(/embedded Postgres died, and was started again/)
  expect(running.stderr).toMatch(/embedded Redis died, and was started again/)
  expect(readFileSync(join(index, 'postgres.log.1'), 'utf8')).toContain('ready to accept')

  writeFileSync(join(index, 'postgres/PG_VERSION'), '9.6\n')
  process.kill(servers().postgres.pid, 'SIGKILL')
  expect(await running.exited).toBe(1)
  expect(running.stderr).toMatch(
    /skyweir: Embedded Postgres died, and cannot be started again.*incompatible/s,
  )
  expect(() => process.kill(servers().redis.pid, 0)).toThrow()
})

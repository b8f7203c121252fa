import { mkdirSync, readdirSync, readFileSync, rmSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { Network, serve, Traffic } from '@skyweir/sandbox'
import { expect, test } from 'vitest'
import { temporaryFolder } from '../support/folder.ts'
import { modelOf, snapshotOf } from '../support/model.ts'
import { connect } from '../support/postgres.ts'
import { ROOT, runSkyweir, skyweir } from '../support/process.ts'
import { until } from '../support/until.ts'
import { read, run, SHELL_ENV } from './tools.ts'

const [backUp, restore, check] = [...read('docs/backup.md').matchAll(/```sh\n(.*?)```/gs)].map(
  ([, block]) => block,
)

test('the runbook brings back an embedded index whose Postgres cannot start, beside the Redis that it had', async () => {
  using folder = temporaryFolder()
  mkdirSync(join(folder.path, 'bin'))
  symlinkSync(`${ROOT}apps/cli/bin/skyweir.js`, join(folder.path, 'bin/skyweir'))
  const shell = (block) =>
    run('bash', ['-ec', block], folder.path, { ...SHELL_ENV, PATH: `${folder.path}/bin:${SHELL_ENV.PATH}` })
  const index = join(folder.path, 'data/index')
  const database = () => connect(JSON.parse(readFileSync(join(index, 'servers.json'), 'utf8')).databaseUrl)
  const network = new Network({ seed: 'runbook' })
  const traffic = new Traffic(network, 20)
  await using sandbox = await serve(network)
  async function indexUpTo(url, seq) {
    while (network.log.lastSeq < seq) traffic.step()
    await until(
      `seq ${seq} is committed`,
      async () => (await (await fetch(`${url}/status`)).json()).sources[0].committed === seq,
    )
  }

  await using first = skyweir([], sandbox.settings, folder.path)
  await indexUpTo(await first.url(), 400)
  await shell(backUp)
  await indexUpTo(await first.url(), 900)
  expect(await runSkyweir(['restore', 'skyweir.zst'], {}, folder.path)).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/Stop it first/),
  })
  await first.kill('SIGINT')
  rmSync(join(index, 'postgres/global/pg_control'))

  expect(await shell(restore)).toMatch(/Restored \d+ rows/)
  expect(readdirSync(index).filter((name) => name.startsWith('postgres.before-'))).toHaveLength(1)
  await using second = skyweir([], sandbox.settings, folder.path)
  await indexUpTo(await second.url(), 900)
  expect(second.stderr).toMatch(/"from":900,"to":400,"msg":"Postgres went back/)
  await until('the check passes', () => shell(check))
  await using postgres = database()
  expect(await snapshotOf(postgres.query)).toEqual(await modelOf(network.log.frames))

  await shell('skyweir backup - | DATA_DIR=elsewhere skyweir restore -')
  expect(await shell('DATA_DIR=elsewhere skyweir export app.bsky.feed.post')).toBe(
    await shell('skyweir export app.bsky.feed.post'),
  )
})

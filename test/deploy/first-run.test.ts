import { readFileSync } from 'node:fs'
import { connect } from 'node:net'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { temporaryFolder } from '../support/folder.ts'
import { runSkyweir, skyweir } from '../support/process.ts'
import { createRig } from '../support/rig.ts'
import { until } from '../support/until.ts'

const json = async (url) => (await fetch(url)).json()
const committedAt = async (url) => (await json(`${url}/status`)).sources[0].committed
const isOpen = (port) =>
  new Promise((resolve) => {
    const socket = connect(port, '127.0.0.1', () => resolve(Boolean(socket.destroy()))).on('error', () =>
      resolve(false),
    )
  })

test('with no settings it runs the sandbox, stops cleanly, and resumes, even after kill -9', {
  timeout: 180_000,
}, async () => {
  // As root, this is also a folder that Postgres's own account may not enter.
  using folder = temporaryFolder(0o700)
  const untouched = await createRig()
  const env = { DATABASE_URL: untouched.env.DATABASE_URL }
  const servers = () => JSON.parse(readFileSync(join(folder.path, 'data/sandbox/servers.json'), 'utf8'))
  const ports = () => Promise.all([servers().postgres.port, servers().redis.port].map(isOpen))

  await using first = skyweir([], env, folder.path)
  const url = await first.url()
  expect(first.stdout).toMatch(
    /indexing the sandbox.*DATABASE_URL is left untouched.*RELAY_URL=wss:\/\/bsky.network npm start/s,
  )
  const suggested = /curl '(\S+)'/.exec(first.stdout)[1]
  await until('the suggested query has posts', async () => (await json(suggested)).feed.length === 3)
  await until('live events follow the history', async () => (await committedAt(url)) > 3000)
  await until('a labelled picture has been hashed', async () =>
    (await runSkyweir(['export'], {}, folder.path)).stdout.includes('"phash":"'),
  )
  expect(await runSkyweir(['cursor'], {}, folder.path)).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('connected'),
  })
  expect(await runSkyweir([], {}, folder.path)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('already running'),
  })
  const before = await committedAt(url)
  expect(await first.kill('SIGINT')).toBe(0)
  expect(await ports()).toEqual([false, false])
  expect(await untouched.query('select from actor')).toEqual([])

  await using second = skyweir([], {}, folder.path)
  await second.url()
  const resumedAt = await until(
    'it reads',
    () => /"source":"ws[^"]+","cursor":(\d+),"msg":"reading"/.exec(second.stderr)?.[1],
  )
  expect(Number(resumedAt)).toBeGreaterThanOrEqual(before)
  await second.kill('SIGKILL')

  await using third = skyweir([], { READER_LEASE_MS: '500', CLAIM_IDLE_MS: '500' }, folder.path)
  const again = await third.url()
  await until('it goes on', async () => (await committedAt(again)) > Number(resumedAt) + 5)
  expect(await json(`${again}/status`)).toMatchObject({
    sources: [{ kind: 'relay', connected: true }, { kind: 'labeler' }],
    deadLetters: 0,
    gaps: 0,
  })
  expect(await third.kill('SIGTERM')).toBe(0)
  expect(await ports()).toEqual([false, false])
})

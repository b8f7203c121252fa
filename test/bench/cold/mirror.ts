import { gzipSync } from 'node:zlib'
import { toBase32 } from '@atcute/multibase'
import { postgresUrl } from '@skyweir/embedded'
import { exportLine, plcStateOf, signingKey } from '@skyweir/sandbox'
import { connect } from '../../support/postgres.ts'
import { until } from '../../support/until.ts'
import { AN_HOUR } from '../measure.ts'

const PAGE = 1000

/** The export of a directory that has the scene's accounts, scattered among others that never write. */
function makePages({ network, world }, operations) {
  const { random } = network
  const accounts = [...network.accounts.values()]
  const every = Math.floor(operations / accounts.length)
  const createdAt = new Date(Date.now() - AN_HOUR).toISOString()
  const stateAt = (index) => {
    const account = index % every === 0 && accounts[index / every]
    if (account) return plcStateOf(account, world.directory.url)
    return {
      did: `did:plc:${toBase32(random.bytes()).slice(0, 24)}`,
      key: signingKey('k256', random.bytes()).multikey,
      handle: `someone${index}.bsky.social`,
      pds: random.pick(world.hosts).url,
    }
  }
  return Array.from({ length: operations / PAGE }, (_, page) => {
    const line = (_, n) => exportLine(page * PAGE + n + 1, createdAt, stateAt(page * PAGE + n))
    return gzipSync(Array.from({ length: PAGE }, line).join('\n'), { level: 1 })
  })
}

/** Starts Skyweir, and times its mirror from the first page that it asks for until it has caught up. */
export async function fillMirror(scene, operations) {
  const pages = makePages(scene, operations)
  let startedAt
  scene.world.directory.intercept = ({ pathname, searchParams }) => {
    if (pathname !== '/export') return undefined
    startedAt ??= performance.now()
    const body = pages[searchParams.get('after') / PAGE] ?? gzipSync('')
    return { status: 200, body, headers: { 'content-encoding': 'gzip' } }
  }
  const { status, servers } = await scene.start()
  await until('the mirror has caught up', async () => (await status()).mirror?.isCurrent, AN_HOUR, 500)
  const seconds = (performance.now() - startedAt) / 1000
  await using database = connect(postgresUrl(servers.postgres, servers.password))
  const [{ dids, bytes }] = await database.query(
    `select count(*) as dids, pg_total_relation_size('plc_document') + pg_total_relation_size('plc_host') as bytes
    from plc_document`,
  )
  if (dids !== operations) throw new Error(`the mirror holds ${dids} DIDs`)
  return { rate: operations / seconds, bytes: bytes / dids }
}

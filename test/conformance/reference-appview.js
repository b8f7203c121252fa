// Bluesky's own AppView and its data plane, set up as its dev environment does, on a DATABASE_URL that is filled.
import { BskyAppView, Database, DataPlaneServer, ServerConfig } from '@atproto/bsky'
import { Secp256k1Keypair } from '@atproto/crypto'

const { DATABASE_URL, PLC_URL, SERVICE_DID } = process.env

const dataplane = await DataPlaneServer.create(
  new Database({ url: DATABASE_URL, poolSize: 10 }),
  0,
  PLC_URL,
  fetch,
)
const sets =
  'bigThreadUris searchTagsHide searchTagsHideAll threadTagsBumpDown threadTagsHide debugFieldAllowedDids'
const config = new ServerConfig({
  ...Object.fromEntries(sets.split(' ').map((name) => [name, new Set()])),
  port: 0,
  serverDid: SERVICE_DID,
  didPlcUrl: PLC_URL,
  publicUrl: 'http://localhost',
  alternateAudienceDids: [],
  dataplaneUrls: [`http://localhost:${dataplane.server.address().port}`],
  dataplaneHttpVersion: '1.1',
  // Only what writes needs this.
  bsyncUrl: PLC_URL,
  modServiceDid: 'did:example:none',
  labelsFromIssuerDids: [],
  maxThreadParents: 50,
  adminPasswords: [],
  etcdHosts: [],
})
const server = await BskyAppView.create({ config, signingKey: await Secp256k1Keypair.create() }).start()
console.log(`The reference is at http://127.0.0.1:${server.address().port}`)

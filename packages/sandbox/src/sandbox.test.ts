import { decodeFirst, fromBytes } from '@atcute/cbor'
import { parseCid } from '@atproto/lex-data'
import { verifyProofs, verifyRepoCar } from '@atproto/repo'
import { expect, test } from 'vitest'
import { Network } from './network.ts'
import { serve } from './server.ts'
import { Traffic } from './traffic.ts'

function played(seed, events) {
  const network = new Network({ seed, clock: () => 1_700_000_000_000 })
  const traffic = new Traffic(network, 2)
  traffic.accounts.push(network.createAccount('p256'))
  for (let i = 0; i < events; i++) traffic.step()
  return network
}

test('a seed gives the same frames, and another seed others', () => {
  expect(played('a', 50).log.frames).toEqual(played('a', 50).log.frames)
  expect(played('a', 1).log.frames).not.toEqual(played('b', 1).log.frames)
})

test("its commits and proofs pass Bluesky's own verifier", async () => {
  const network = played('proofs', 150)
  for (const { frame } of network.log.frames) {
    const [{ repo, ops, blocks }] = decodeFirst(decodeFirst(frame)[1])
    const claims = ops.map(({ path, cid }) => ({
      collection: path.split('/')[0],
      rkey: path.split('/')[1],
      cid: cid && parseCid(cid.$link),
    }))
    const key = `did:key:${network.accounts.get(repo).repo.key.multikey}`
    expect((await verifyProofs(fromBytes(blocks), claims, repo, key)).verified).toHaveLength(1)
  }
})

test("its PDS serves repos and records that pass Bluesky's own verifier", async () => {
  const network = played('pds', 300)
  await using sandbox = await serve(network)
  const get = (path) => fetch(`${sandbox.url}/${path}`)
  for (const account of network.accounts.values()) {
    const { did, repo } = account
    const key = `did:key:${(await (await get(did)).json()).verificationMethod[0].publicKeyMultibase}`
    const { creates } = await verifyRepoCar(
      await (await get(`xrpc/com.atproto.sync.getRepo?did=${did}`)).bytes(),
      did,
      key,
    )
    expect(creates.map(({ collection, rkey }) => `${collection}/${rkey}`).sort()).toEqual(
      [...repo.records.keys()].sort(),
    )

    const [{ collection, rkey, cid }] = creates
    const query = `collection=${collection}&rkey=${rkey}`
    const proof = await (await get(`xrpc/com.atproto.sync.getRecord?did=${did}&${query}`)).bytes()
    expect((await verifyProofs(proof, [{ collection, rkey, cid }], did, key)).verified).toHaveLength(1)
    expect(await (await get(`xrpc/com.atproto.repo.getRecord?repo=${did}&${query}`)).json()).toMatchObject({
      cid: cid.toString(),
    })

    network.setStatus(account, 'takendown')
    expect(await (await get(`xrpc/com.atproto.sync.getRepo?did=${did}`)).json()).toMatchObject({
      error: 'RepoTakendown',
    })
    expect(await (await get(`xrpc/com.atproto.sync.getRepoStatus?did=${did}`)).json()).toEqual({
      did,
      active: false,
      status: 'takendown',
    })
  }
})

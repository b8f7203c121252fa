import { fromBase58Btc } from '@atcute/multibase'
import { signingKey } from '@skyweir/sandbox'
import { expect, test } from 'vitest'
import { fixtureJson, fixtureTest } from '../../../test/support/fixtures.ts'
import { readDidDocument } from './did-document.ts'
import { createVerifier } from './keys.ts'

const did = 'did:plc:abc'
const key = (curve) => signingKey(curve, Buffer.alloc(32, 1))

test.each(['k256', 'p256'])('a %s signature holds for its message alone', (curve) => {
  const verify = createVerifier(key(curve).multikey)
  const signature = key(curve).sign(Buffer.from('one'))
  expect(verify(Buffer.from('one'), signature)).toBe(true)
  expect(verify(Buffer.from('two'), signature)).toBe(false)
  for (const junk of [Buffer.alloc(64), Buffer.alloc(64, 0xff), Buffer.alloc(0)])
    expect(verify(Buffer.from('one'), junk)).toBe(false)
})

test('a DID document gives its first valid handle, its #atproto key and its PDS', () => {
  const document = {
    id: did,
    alsoKnownAs: ['https://example.com', 'at://not a handle', 'at://First.Test', 'at://second.test'],
    verificationMethod: [
      { id: 'did:plc:other#atproto', type: 'Multikey', publicKeyMultibase: key('p256').multikey },
      { id: '#atproto', type: 'Multikey', publicKeyMultibase: key('k256').multikey },
    ],
    service: [
      { id: `${did}#atproto_pds`, type: 'AtprotoPersonalDataServer', serviceEndpoint: 'https://pds.test/' },
    ],
  }
  expect(readDidDocument(document)).toEqual({
    labelKey: null,
    handle: 'first.test',
    signingKey: key('k256').multikey,
    pds: 'https://pds.test',
  })
})

test('what is unusable in a DID document is missing, not an error', () => {
  const document = {
    id: did,
    alsoKnownAs: 'at://first.test',
    verificationMethod: [null, { id: '#atproto', type: 'Multikey', publicKeyMultibase: 'zQ3shnot' }],
    service: [
      { id: '#atproto_pds', type: 'AtprotoPersonalDataServer', serviceEndpoint: 'javascript:alert(1)' },
    ],
  }
  expect(readDidDocument(document)).toEqual({ handle: null, signingKey: null, labelKey: null, pds: null })
})

fixtureTest('the interop signature vectors pass, with keys in the legacy form too', () => {
  for (const vector of fixtureJson('interop/crypto/signature-fixtures.json')) {
    const method = { id: '#atproto', type: vector.didDocSuite, publicKeyMultibase: vector.publicKeyMultibase }
    const { signingKey } = readDidDocument({ id: did, verificationMethod: [method] })
    expect(`did:key:${signingKey}`).toBe(vector.publicKeyDid)
    const isValid = createVerifier(signingKey)(
      Buffer.from(vector.messageBase64, 'base64'),
      Buffer.from(vector.signatureBase64, 'base64'),
    )
    expect(isValid, vector.comment).toBe(vector.validSignature)
  }
})

fixtureTest('the interop did:key vectors pass', () => {
  for (const { privateKeyBytesHex, publicDidKey } of fixtureJson('interop/crypto/w3c_didkey_K256.json')) {
    expect(`did:key:${signingKey('k256', Buffer.from(privateKeyBytesHex, 'hex')).multikey}`).toBe(
      publicDidKey,
    )
  }
  for (const { privateKeyBytesBase58, publicDidKey } of fixtureJson('interop/crypto/w3c_didkey_P256.json')) {
    expect(`did:key:${signingKey('p256', fromBase58Btc(privateKeyBytesBase58)).multikey}`).toBe(publicDidKey)
  }
})

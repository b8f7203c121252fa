import { expect, test } from 'vitest'
import { parseTargets, parseTargetWord } from './parse.ts'
import { resolveTargets } from './resolve.ts'

const DID = 'did:plc:aaaaaaaaaaaaaaaaaaaaaaaa'
/** Websites are accounts too, as bsky.app is. Only these are not. */
const NOBODY = ['example.com', 'gone.test']
const directory = {
  resolveHandle: async (handle) =>
    NOBODY.includes(handle) ? Promise.reject(new Error('no account has this handle')) : handle,
}

async function read(text) {
  const { targets, problems, notes } = parseTargets(text)
  const actors = []
  for await (const result of resolveTargets(directory, targets))
    if ('problem' in result) problems.push(result.problem)
    else actors.push(result.actor)
  return { actors, problems, notes }
}

test.each([
  // Plain lists.
  'a.test\nb.test',
  'a.test, b.test',
  'a.test b.test',
  '@a.test; @B.test\r\n',
  'a.test\u00a0b.test',
  '"a.test"\n\'b.test\',',
  '"a.test\nb.test',
  '["a.test", "b.test"]',
  '- a.test\n2. b.test',
  '# friends, "old\na.test # met c.test, d.test\n#c.test\n# d.test\nb.test #art, e.test',
  '# handles, newest first\na.test, b.test',
  'Report of bsky.app\n""\nhandle\na.test\nb.test',
  '```csv\na.test\nb.test\n```',
  'Handles\na.test\nb.test',
  'Bluesky handle\na.test\nb.test\nTotal: 2',
  'People to follow\n\na.test\n---\nb.test\n2 accounts',
  'https://bsky.app/profile/a.test?ref=1,at://b.test',
  // Tables with no heading.
  'Alice,a.test\nBob;b.test',
  '#1,a.test\n#2,b.test',
  'Alice #1,a.test\nBob,loves #art,b.test',
  'Alice,"likes cats, bsky.app, tea",a.test\nBob,,b.test',
  'a.test,Alice,example.com\nBob,example.com,b.test',
  'a.test,Alice,@gone.test\nBob,site.test,https://bsky.app/profile/b.test',
  // The column is chosen by its heading.
  'Name,Website,Handle\nAlice,site.test,a.test\nBob,,b.test',
  'Handle,Website\na.test,site.test\nb.test,bsky.app',
  'Name,Website,Konto\nAlice,site.test,a.test\nBob,,b.test',
  'Name,URL,Account\nAlice,site.test,a.test\nBob,site.test,b.test',
  'Twitter handle,Bluesky handle\n@x.test,a.test\n@y.test,b.test',
  'Handle,Bluesky\nx.test,a.test\ny.test,b.test',
  'Invited by (handle),Handle\nx.test,a.test\ny.test,b.test',
  'Timestamp,Email,What is your BlueSky handle?\n1,a@x.test,a.test\n2,b@x.test,b.test',
  'User,author_handle\nAlice,a.test\nBob,b.test',
  'Account,Profile\na.test,https://bsky.app/profile/a.test\nb.test,',
  'Handle,URL\na.test,site.test\n,site.test\n,https://bsky.app/profile/b.test',
  ',handle\n0,a.test\n1,b.test',
  // Cells.
  'Name,Bio,Handle\nAlice,"likes cats, bsky.app, tea",a.test\nBob,"a ""quote"", c.test",b.test',
  'Name,Bio,Handle\nAlice,"one\r\nc.test\n\n# two",a.test\nBob,loves #art,b.test',
  'Name, Bio, Handle\nAlice, "x, bsky.app, y", a.test \nBob, 5" nails, "b.test" ',
  'Name;Bio;Handle\nAlice;cats, bsky.app, tea;a.test\nBob;;b.test',
  'Name (last, first, title);Handle\nA;a.test\nB;b.test',
  'Name\tWebsite\tHandle\n\t\ta.test\nBob\tsite.test\tb.test',
  '| Website | Handle |\n|---|---|\n| site.test | a.test |\n| | b.test |',
  'Name,Handle\nBoth,"a.test, b.test"',
  'Name,Handle\nAlice,a.test # a friend, of old\nb.test',
  '#,Name,Handle\n#1,Alice,a.test\n#2 fan,Bob,b.test\n# 3,Carol,c.test',
  'Tag,Handle\n#art,a.test\n#cats,b.test',
  'Tag,Handle\n"#art",a.test\ncats,b.test',
  // What surrounds a table.
  'sep=;\nName;Website;Handle\nA, a;site.test;a.test\nB;;b.test',
  'Bluesky accounts,,\nExported from,bsky.app,\n,,\nName,Website,Handle\nA,site.test,a.test\nB,,b.test\n,,\nTotal,,2',
  'Bluesky accounts, March\nWebsite;Handle\nsite.test;a.test\n;b.test',
  'Handle,Posts\na.test,1\nb.test,2\nTotal,3\nMade by our office',
  'Website,Handle\nsite.test,a.test\n\nHandle,Website\nb.test,site.test',
  'Name,Bio,Handle\nCarol,has no Bluesky account,\nAlice,bsky.app,a.test\nBob,Bluesky,b.test',
])('%j names a.test and b.test', async (text) => {
  expect(await read(text)).toMatchObject({ actors: ['a.test', 'b.test'], problems: [] })
})

test('a DID is preferred to the handle beside it, and a row with neither is noted', async () => {
  expect(await read(`Handle,DID,Site\nold.test,${DID},\nb.test,,\n,,site.test`)).toEqual({
    actors: [DID, 'b.test'],
    problems: [],
    notes: ['line 4 (",,site.test"): no account in the column "DID"'],
  })
})

test.each([
  ['a.test\ntwo words', /^line 2 \("two words"\): not a DID/],
  ['alice\na.test', /^line 1 .*not a DID/],
  ['Bob b.test\na.test', /^line 1 .*not a DID/],
  ['A,,a.test\n,site.test,b.test', /^line 2 .*which of site.test, b.test/],
  ['Name,Handle\nA,a.test\nTotal Recall,recall', /^line 3 .*not a DID/],
  ['a.test\ngone.test', /^line 2 .*no account has this handle/],
  ['Bio,Website,Handle\n"one\ntwo",,a.test\n\n"x\ny",site.test,bob', /^line 5 .*not a DID/],
  ['Name,Website,Handle\nA,,a.test\nBob,b.test', /^line 3 .*too few cells to reach the column "Handle"/],
  ['Name,Handle\nA,a.test\n#Bob,b.test', /^line 3 .*a comment or a row/],
  ['A,a.test\nBob,site.test,b.test', /^line 2 .*which of site.test, b.test is meant.*"Handle"/],
  ['Name,Bio,Handle\nA,,a.test\nB,cats, bsky.app, tea,b.test', /^line 3 .*which of bsky.app, b.test/],
])('in %j one row is named as a problem, and nothing is taken from it', async (text, problem) => {
  expect(await read(text)).toMatchObject({ actors: ['a.test'], problems: [expect.stringMatching(problem)] })
})

test.each([
  ['follower_handle,subject_handle\na.test,b.test', /"follower_handle" and "subject_handle" both hold/],
  ['Name,Handle\nA,a.test\n"B,b.test\nC,c.test', /quotation mark in the row at line 3/],
  ['Name,Bio,Handle\nA,"open,a.test\nB,"shut",b.test', /quotation mark in the row at line 2/],
  ['Name,Website,Handle\nA,site.test,', /names nobody/],
  ['Handle 1,Handle 2\na.test,b.test', /"Handle 1" and "Handle 2" both hold/],
  ['# nothing\n', /names nobody/],
  ['x\n'.repeat(1_000_000), /none of the 10000 rows before line 10001/],
])('a text is refused whole: %#', (text, message) => {
  expect(() => parseTargets(text)).toThrow(message)
})

test('a word of the command line may be a list, or several accounts', () => {
  expect(parseTargetWord('@a.test,https://bsky.app/profile/b.test/lists/3k').targets).toMatchObject([
    { actor: 'a.test' },
    { actor: 'b.test', list: 'app.bsky.graph.list/3k' },
  ])
  expect(parseTargetWord('a.test,bob').problems).toEqual([expect.stringContaining('a.test,bob: not a DID')])
})

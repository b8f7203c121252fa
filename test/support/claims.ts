export const CLAIM = 'org.example.claim.activity'

export const recordLexicon = (id, properties, required = [], defs = {}) => ({
  lexicon: 1,
  id,
  defs: { main: { type: 'record', key: 'tid', record: { type: 'object', required, properties } }, ...defs },
})

export const claimLexicon = recordLexicon(
  CLAIM,
  {
    title: { type: 'string' },
    hours: { type: 'integer' },
    done: { type: 'boolean' },
    dueAt: { type: 'string', format: 'datetime' },
    tags: { type: 'array', items: { type: 'string' } },
    place: { type: 'object', properties: { city: { type: 'string' } } },
    about: { type: 'ref', ref: 'com.atproto.repo.strongRef' },
    sources: { type: 'array', items: { type: 'string', format: 'at-uri' } },
    helpers: { type: 'array', items: { type: 'ref', ref: '#helper' } },
    proof: { type: 'union', refs: ['#photo', '#page'] },
  },
  ['title'],
  {
    helper: { type: 'object', required: ['did'], properties: { did: { type: 'string', format: 'did' } } },
    photo: {
      type: 'object',
      required: ['image'],
      properties: { image: { type: 'blob', accept: ['image/*'] } },
    },
    page: { type: 'object', required: ['url'], properties: { url: { type: 'string', format: 'uri' } } },
  },
)

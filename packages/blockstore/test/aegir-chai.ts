// What interface-blockstore-tests expects of `aegir/chai`, without the whole of aegir.
// The query loads a copy of chai, as dirty-chai would turn other tests' assertions into ones that never run.
import chaiAsPromised from 'chai-as-promised'
import dirtyChai from 'dirty-chai'

const chai = await import(`${import.meta.resolve('chai')}?for-compliance-tests`)
chai.use(chaiAsPromised)
chai.use(dirtyChai)

export const { expect } = chai

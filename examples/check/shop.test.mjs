import assert from 'node:assert/strict';
import { test } from 'node:test';
import request from 'supertest';
import { app } from './shop.mjs';

test('each order has the name of its product', async () => {
  const { body } = await request(app).get('/orders');
  assert.deepEqual(body[1], { id: 2, name: 'desk' });
});

test('a product is found by its id', async () => {
  const { body } = await request(app).get('/products/1');
  assert.equal(body.name, 'lamp');
});

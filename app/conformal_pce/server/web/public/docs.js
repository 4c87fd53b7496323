const url = `${document.documentElement.dataset.root}/openapi.json`;
// With no validatorUrl, Swagger UI may send the document's address to a validator on the internet.
SwaggerUIBundle({ url, dom_id: "#swagger-ui", deepLinking: true, validatorUrl: null });

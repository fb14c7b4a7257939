"""The Esscher transform between the physical measure and a pricing measure."""
